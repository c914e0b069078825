"""The kinds of charge that tariffs are made of. Importing one registers it."""

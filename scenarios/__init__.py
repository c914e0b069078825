"""The scenario schema, readers for users' files, and the bundled scenarios."""

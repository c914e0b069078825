"""The welfare of one price-taking consumer under one tariff, as pure functions. Arrays have one number an hour."""

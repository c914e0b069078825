"""The `design` and `assess` commands."""

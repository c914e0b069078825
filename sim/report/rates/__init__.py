"""The reports of `design` and `assess`."""

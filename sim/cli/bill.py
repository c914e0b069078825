"""The `bill` command."""

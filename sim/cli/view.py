"""The `view` command."""

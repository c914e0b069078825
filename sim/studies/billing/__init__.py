"""Bill a meter file."""

"""Studies of price and load files: one function for each command that takes them."""

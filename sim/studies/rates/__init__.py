"""Time-of-use rates on a file of prices: `design` finds the best, and `assess` scores them."""

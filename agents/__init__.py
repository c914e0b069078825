"""The market's parties (consumers, generators, the retailer) and the tariffs they trade on."""

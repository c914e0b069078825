"""The Mesa model: the day-ahead equilibrium, the hourly spot market, and the accounts."""

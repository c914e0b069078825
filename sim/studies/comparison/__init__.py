"""Each consumer under each tariff, at prices that none of them moves."""

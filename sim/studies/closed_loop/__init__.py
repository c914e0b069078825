"""`compare` on a grid: each tariff at each κ with prices that answer, beside the estimate that takes them as given."""

"""What one cell or name says: a number, a date, a unit or a time zone."""

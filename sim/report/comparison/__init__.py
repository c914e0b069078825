"""The report of a comparison on given prices."""

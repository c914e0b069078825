"""What a run leaves behind: tables, a digest for plots, and the folder that holds them."""

FORMAT = 1
"""Of stored results. Every file in a results folder carries it."""

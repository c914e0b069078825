"""The reports of markets simulated on a grid, and their plots, which the view shows too."""

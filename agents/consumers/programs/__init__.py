"""Consumers whose choice is a linear or convex quadratic program."""

"""Consumer models, and the agents that follow them. Importing a model's module registers it."""

from agents.consumers import elastic, fixed, industry, shifting, tasks

__all__ = ["elastic", "fixed", "industry", "shifting", "tasks"]

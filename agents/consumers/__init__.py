"""Consumer models, and the agents that follow them. Importing a model's module registers it."""

from agents.consumers import fixed, tasks

__all__ = ["fixed", "tasks"]

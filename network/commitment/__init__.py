"""Day-ahead unit commitment: which units are on in each hour, at least cost."""

from network.commitment.committer import Committer
from network.commitment.plan import Commitment, State

__all__ = ["Commitment", "Committer", "State"]

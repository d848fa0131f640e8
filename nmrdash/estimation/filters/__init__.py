"""Low-rank filters, and what they do to signal and noise."""

from nmrdash.estimation.filters.rank import RankChoice
from nmrdash.estimation.filters.subspace import Decomposition, decompose

__all__ = ["Decomposition", "RankChoice", "decompose"]

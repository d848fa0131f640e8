"""Low-rank filters, and what they do to signal and noise."""

from nmrdash.estimation.filters.datasets import Denoised, denoise
from nmrdash.estimation.filters.hankel import cadzow, lora
from nmrdash.estimation.filters.linear import Filter, LinearMap
from nmrdash.estimation.filters.modes import hosvd, shrunk_svd, truncated_svd
from nmrdash.estimation.filters.noise import Noise
from nmrdash.estimation.filters.rank import RankChoice
from nmrdash.estimation.filters.subspace import Decomposition, decompose

__all__ = [
    "Decomposition",
    "Denoised",
    "Filter",
    "LinearMap",
    "Noise",
    "RankChoice",
    "cadzow",
    "decompose",
    "denoise",
    "hosvd",
    "lora",
    "shrunk_svd",
    "truncated_svd",
]

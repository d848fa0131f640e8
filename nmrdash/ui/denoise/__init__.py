"""The denoise page: what a low-rank filter did to the signal, the noise and the rates."""

from nmrdash.ui.denoise.page import DenoisePage
from nmrdash.ui.denoise.state import DenoiseState

__all__ = ["DenoisePage", "DenoiseState"]

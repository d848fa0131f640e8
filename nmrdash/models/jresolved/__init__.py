"""Two-dimensional J-resolved signals: their lines, and a simulator from shifts and couplings."""

from nmrdash.models.jresolved.lines import Lines
from nmrdash.models.jresolved.presets import PRESETS, preset
from nmrdash.models.jresolved.simulate import JResolvedExperiment
from nmrdash.models.jresolved.spins import Spin, parse_spins

__all__ = ["PRESETS", "JResolvedExperiment", "Lines", "Spin", "parse_spins", "preset"]

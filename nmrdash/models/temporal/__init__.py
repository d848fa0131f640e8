"""Temporal models: how each species' amplitude changes from frame to frame.

A model joins `MODELS` by being defined, so a new one is one file and one import here.
"""

from nmrdash.models.temporal.base import MODELS, Schedule, TemporalModel, model_class
from nmrdash.models.temporal.block import Block
from nmrdash.models.temporal.bolus import Bolus
from nmrdash.models.temporal.constant import Constant
from nmrdash.models.temporal.curve import CurveModel, temporal_model
from nmrdash.models.temporal.exchange import Exchange
from nmrdash.models.temporal.glm import Glm
from nmrdash.models.temporal.inputless import Inputless
from nmrdash.models.temporal.multiexponential import Stretched, TwoComponents
from nmrdash.models.temporal.network import Network
from nmrdash.models.temporal.relaxation import Buildup, Decay, Diffusion, Recovery

__all__ = [
    "MODELS",
    "Block",
    "Bolus",
    "Buildup",
    "Constant",
    "CurveModel",
    "Decay",
    "Diffusion",
    "Exchange",
    "Glm",
    "Inputless",
    "Network",
    "Recovery",
    "Schedule",
    "Stretched",
    "TemporalModel",
    "TwoComponents",
    "model_class",
    "plain_models",
    "temporal_model",
]


def plain_models() -> list[str]:
    """The names of those that need no reactions or stimulus to describe them."""
    return [name for name, model in MODELS.items() if not model.described_by]

"""Temporal models: how each species' amplitude changes from frame to frame.

A model joins `MODELS` by being defined, so a new one is one file and one import here.
"""

from nmrdash.models.temporal.base import MODELS, Schedule, TemporalModel, model_class
from nmrdash.models.temporal.block import Block
from nmrdash.models.temporal.bolus import Bolus
from nmrdash.models.temporal.curve import CurveModel, temporal_model
from nmrdash.models.temporal.exchange import Exchange
from nmrdash.models.temporal.inputless import Inputless
from nmrdash.models.temporal.relaxation import Decay, Diffusion, Recovery

__all__ = [
    "MODELS",
    "Block",
    "Bolus",
    "CurveModel",
    "Decay",
    "Diffusion",
    "Exchange",
    "Inputless",
    "Recovery",
    "Schedule",
    "TemporalModel",
    "model_class",
    "temporal_model",
]

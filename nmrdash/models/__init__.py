"""Line shapes, temporal models, presets and simulation."""

from nmrdash.models.analysis import Analysis, Peak
from nmrdash.models.experiment import Experiment
from nmrdash.models.lines import Line, LineModel
from nmrdash.models.parameters import Parameter
from nmrdash.models.presets import PRESETS
from nmrdash.models.pyruvate import pyruvate_experiment
from nmrdash.models.temporal import MODELS, Schedule, TemporalModel, temporal_model

__all__ = [
    "MODELS",
    "PRESETS",
    "Analysis",
    "Experiment",
    "Line",
    "LineModel",
    "Parameter",
    "Peak",
    "Schedule",
    "TemporalModel",
    "pyruvate_experiment",
    "temporal_model",
]

"""The maps page: a rate in every voxel, of a phantom or of the user's images."""

from nmrdash.ui.maps.page import MapsPage
from nmrdash.ui.maps.state import MapsState

__all__ = ["MapsPage", "MapsState"]

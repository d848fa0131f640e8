"""The pure-shift page."""

from nmrdash.ui.pureshift.page import PureShiftPage

__all__ = ["PureShiftPage"]

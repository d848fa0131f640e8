"""The manual, for `panel serve apps/*.py --index home`."""

from nmrdash.ui.site.frame import show_manual

show_manual()

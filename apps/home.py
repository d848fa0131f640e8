"""The home page, for `panel serve apps/*.py --index home`."""

from nmrdash.ui.site.frame import show_home

show_home()

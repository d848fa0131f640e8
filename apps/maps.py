"""The maps page, for `panel serve apps/*.py --index home`."""

from nmrdash.ui.site.frame import show_page

show_page("maps")

"""The course, for `panel serve apps/*.py --index home`."""

from nmrdash.ui.site.frame import show_course

show_course()

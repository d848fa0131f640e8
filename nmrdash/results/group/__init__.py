"""A study of many files: group means, their differences, and the spread among subjects."""

from nmrdash.io.group_sheet import Member
from nmrdash.results.group.fitting import fit_group
from nmrdash.results.group.study import GroupStudy, open_study

__all__ = ["GroupStudy", "Member", "fit_group", "open_study"]

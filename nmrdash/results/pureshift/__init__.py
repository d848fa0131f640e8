"""A pure-shift result on its way out: tables, figures, the report and the script."""

from nmrdash.results.pureshift.outputs import figures, report, script
from nmrdash.results.pureshift.tables import line_table, multiplet_table, spectrum_table

__all__ = ["figures", "line_table", "multiplet_table", "report", "script", "spectrum_table"]

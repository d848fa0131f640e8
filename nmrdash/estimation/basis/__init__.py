"""Fitting spectra, or series of them, as combinations of a basis set.

`stages` finds the shapes, the baseline and the frames' drift, and `estimators` go on from there.
The temporal models, their scatter and the verdicts are those of `estimation.series`.
"""

"""Fitting a series of spectra: any line shape, any temporal model, any estimator.

`stages` takes the data through everything that the estimators share. Each estimator is one file
with an `estimate` function, and `fitting` has what that returns judged and reported.
"""

"""Fitting a series of spectra: any line shape, any temporal model, any estimator.

`preparation` finds what all estimators start from. Each estimator is one file with an
`estimate` function, and `fitting` turns what that returns into a `FitResult`.
"""

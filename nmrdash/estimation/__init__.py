"""Estimators, their numba kernels and Fisher information."""

"""Francischello et al. on low-rank filters: what its optimiser does to its comparison."""

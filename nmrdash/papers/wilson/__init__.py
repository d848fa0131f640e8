"""Wilson et al. on Bayesian mixture quantification: its simulations, table and figures."""

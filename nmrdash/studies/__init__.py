"""Monte Carlo, sweeps and experiment design."""

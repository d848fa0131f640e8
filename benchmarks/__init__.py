"""Measurements of speed and accuracy. `python -m benchmarks` writes docs/measurements.md."""

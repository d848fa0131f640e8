"""Data files in; data files, results and reports out."""

"""What only reproduces the figures and tables of a paper, in a package for each first author."""

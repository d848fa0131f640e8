"""The files, tables and figures of parameter maps."""

"""The dashboard: for each page, a state class without widgets and a view."""

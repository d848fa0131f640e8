"""The served dashboard: the list of pages, their common frame, and the server."""

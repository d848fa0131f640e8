"""What each kind of result shows through the methods of `nmrdash.verbs`."""

"""The default search against the best published costs."""

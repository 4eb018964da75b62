"""Where starts come from."""

"""The order in which to build a design's projects, under a budget for each phase."""

"""The text of EPANET network files: splitting, checking and patching it."""

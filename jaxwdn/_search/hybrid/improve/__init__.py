"""How a design is improved."""

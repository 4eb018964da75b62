"""Plans of works, where most pipes stay as they are."""

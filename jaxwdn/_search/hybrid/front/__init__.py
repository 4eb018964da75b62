"""What the hybrid adds in order to trade cost against resilience."""

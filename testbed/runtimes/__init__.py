"""Ways of running the same nodes."""

"""How phones move, and which region and tower each one is in."""

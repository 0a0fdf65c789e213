"""Links, radios and towers: what happens to a message between two nodes."""

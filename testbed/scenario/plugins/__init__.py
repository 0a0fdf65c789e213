"""Finding and checking the code that a scenario names: its protocol, and a user's policy."""

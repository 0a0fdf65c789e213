"""The hunt: a random search for the smallest fault that breaks a guarantee."""

"""A process that hosts some of a run's nodes."""

"""The run's side of a multi-process run: starting and supervising workers."""

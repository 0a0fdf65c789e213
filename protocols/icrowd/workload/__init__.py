"""The calls that drive a run: read from a file, or generated."""

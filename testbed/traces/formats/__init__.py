"""A reader for each format. Those that `reader` picks by name have a function `read`."""

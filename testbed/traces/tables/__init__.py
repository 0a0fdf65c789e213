"""Parses delimited text: its layout, rows, numbers and times."""

"""Presents stored results: as HTML reports, and as text for the terminal."""

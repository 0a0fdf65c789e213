"""Reads recorded traces. `reader` is the entry point; the cleaning that formats share is here."""

"""The cases of validation.py. They use only the testbed's public API."""

"""Loads a TOML file, applies overrides, and checks the result to make a `Scenario`."""

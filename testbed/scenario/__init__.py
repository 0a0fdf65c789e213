"""From a TOML file and overrides to a checked `Scenario`."""

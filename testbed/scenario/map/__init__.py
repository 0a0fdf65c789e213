"""Builds regions, movement, streets and towers from `[map]`, `[mobility]` and `[cells]`."""

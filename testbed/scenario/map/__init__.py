"""From `[map]`, `[mobility]` and `[cells]` to regions, movement, streets and towers."""

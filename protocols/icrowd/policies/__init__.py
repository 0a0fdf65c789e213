"""The values of `protocol.policy`. `base` has their interface, and `built_in` their names."""

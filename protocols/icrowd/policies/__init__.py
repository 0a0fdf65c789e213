"""The values of `protocol.policy`. Each is a function from a `Problem` to a `PartialPlan`."""

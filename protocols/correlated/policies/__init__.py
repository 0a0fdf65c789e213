"""The values of `protocol.policy`: two that use feedback, and three baselines that do not."""

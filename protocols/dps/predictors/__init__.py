"""The values of `protocol.predictor`: where each candidate is expected to take its samples."""

"""Exports a run as Prometheus metrics: live, or backfilled from its folder."""

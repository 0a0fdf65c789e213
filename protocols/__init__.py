"""The protocols: the algorithms that phones and the platform run.

A package here that defines `PROTOCOL` is a built-in protocol of that name. Only `protocols.api`,
and the names in `__all__` of `protocols.icrowd` and `protocols.dps`, are public.
"""

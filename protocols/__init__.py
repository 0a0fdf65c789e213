"""What phones and the platform decide.

Only `protocols.api`, and the names in `__all__` of `protocols.icrowd` and `protocols.dps`, are
public.

A module or package here that defines `PROTOCOL` is a built-in protocol of that name.
"""

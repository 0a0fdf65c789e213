"""What phones and the platform decide. Only `protocols.api` is public.

A module or package here that defines `PROTOCOL` is a built-in protocol of that name.
"""

"""The only message of echo. The platform returns it unchanged."""

Ping = tuple[int, bytes]  # a sequence number, and padding

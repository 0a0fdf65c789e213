"""Frames, ZeroMQ sockets and CURVE keys."""

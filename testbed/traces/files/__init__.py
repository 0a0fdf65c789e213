"""Reads files, folders and XML within limits, whatever the format that they hold."""

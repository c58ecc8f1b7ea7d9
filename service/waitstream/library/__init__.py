"""Streams and experiments in memory, for use without a server."""

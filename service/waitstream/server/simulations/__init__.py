"""Simulation jobs. Nothing is imported here, so that a worker does not load the server."""

"""Engines: they score rows under one configuration, of a stream or of an experiment."""

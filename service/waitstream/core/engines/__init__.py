"""Engines: a configuration made ready to score rows, as a stream or as an experiment."""

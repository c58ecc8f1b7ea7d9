"""Configurations, the engine, checks, advice and their wording: no I/O, clock or database."""

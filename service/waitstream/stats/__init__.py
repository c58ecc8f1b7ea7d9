"""Schedules, scores and intervals: no I/O, clock or database."""

"""Turns an engine's state into the numbers, verdicts and sentences of an answer."""

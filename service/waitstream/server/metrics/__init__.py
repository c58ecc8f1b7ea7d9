"""Saved metrics: their definitions, their use in experiments, and previews."""

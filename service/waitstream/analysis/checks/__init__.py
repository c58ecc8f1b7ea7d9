"""Checks on a test's data. A failed one holds the advice: see `advice.rules`."""

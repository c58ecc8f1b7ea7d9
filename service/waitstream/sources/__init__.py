"""Experiments whose events stay in a warehouse, which builds one row for each unit.

Only `urls` can be imported without Ibis, which is optional.
"""

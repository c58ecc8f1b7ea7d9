"""Simulations that check the product. A study is one file and one line in `registry.py`."""

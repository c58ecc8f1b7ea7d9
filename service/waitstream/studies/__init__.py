"""Simulations that check the product. A study is one class and one line in `registry.py`."""

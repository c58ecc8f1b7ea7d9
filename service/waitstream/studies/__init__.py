"""Simulations that check the product against its theory. A study is one file and one line in
`registry.py`. Nothing is imported here, so that a worker loads only the study that it runs.
"""

"""Events on the server: storing them, feeding experiments from them, and removing them.

Its modules need polars, so the rest of the server loads them only once there are events.
"""

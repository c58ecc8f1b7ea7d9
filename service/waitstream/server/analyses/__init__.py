"""Creating, reading, copying, closing and deleting streams and experiments."""

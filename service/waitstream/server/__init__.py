"""The server: a folder for each feature, with its routes beside its use cases."""

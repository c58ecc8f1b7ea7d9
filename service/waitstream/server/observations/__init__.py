"""Taking rows in: reading uploads, queueing them and committing them in groups."""

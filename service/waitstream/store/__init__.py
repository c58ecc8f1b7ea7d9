"""Tables, queries and transactions: the only user of SQLAlchemy."""

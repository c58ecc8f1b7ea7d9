"""What to do about a test: the facts that bear on it, the rules, and their wording."""

"""From an engine's state to the numbers and words that readers are shown."""

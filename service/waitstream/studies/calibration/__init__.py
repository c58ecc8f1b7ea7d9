"""Can this configuration be trusted on this metric, and how long will it take?"""

"""Workers, and the cache of finished runs."""

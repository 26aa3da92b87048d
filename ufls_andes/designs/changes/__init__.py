"""The fewest changes that put an existing programme right."""

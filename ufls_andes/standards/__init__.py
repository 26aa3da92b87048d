"""Performance standards and programmes as data, and the verdict on a response."""

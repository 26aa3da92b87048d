"""Whole jobs: design, validation and planning, spread over workers."""

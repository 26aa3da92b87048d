"""Whole jobs: design, validation and planning."""

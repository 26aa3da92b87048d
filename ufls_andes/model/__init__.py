"""Frozen data that pickles, with units in the names."""

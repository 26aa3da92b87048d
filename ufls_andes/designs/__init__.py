"""Choosing settings. Only this package imports Pyomo, and it never simulates by itself."""

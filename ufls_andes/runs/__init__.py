"""The one table of runs: a row for each scheme in each contingency."""

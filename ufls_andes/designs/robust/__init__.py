"""One scheme for every loss, island and condition. `search.py` tells how the parts work together."""

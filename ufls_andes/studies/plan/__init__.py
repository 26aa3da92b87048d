"""The contingencies of a study, before any run is made."""

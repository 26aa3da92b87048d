"""ANDES's equations as machine code, in a time loop that does not return to Python."""

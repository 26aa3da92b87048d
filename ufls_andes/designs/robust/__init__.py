"""One scheme for every loss and condition."""

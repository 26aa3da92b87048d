"""Choosing settings. Only this package imports Pyomo, and it never simulates by itself."""

import logging

# If the solver's log has no handler, Pyomo asks sys.stderr for a file descriptor, which a StringIO lacks.
logging.getLogger(__name__).addHandler(logging.NullHandler())

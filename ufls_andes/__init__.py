"""Design under-frequency load shedding settings, and check them in ANDES."""

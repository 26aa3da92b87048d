"""From ANDES tables to a checked grid: changes, repairs and the operating point."""

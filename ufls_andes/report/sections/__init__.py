"""The parts of report.html. Each fills in the template of its name."""

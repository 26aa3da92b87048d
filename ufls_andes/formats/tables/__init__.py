"""Tables in CSV or xlsx files."""

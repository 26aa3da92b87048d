"""The release, which reports and output folders state."""

__version__ = "0.2.0"

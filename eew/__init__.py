"""Earthquake early warning from school-grade and network seismographs."""

__version__ = "0.1.0"

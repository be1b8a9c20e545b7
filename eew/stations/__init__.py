"""Instruments: what they are, how they are doing, and the sources their data comes from."""

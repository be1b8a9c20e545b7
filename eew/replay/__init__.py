"""Recorded and simulated earthquakes run through the engine, and their reports."""

"""Waveform and station files, a module for each format."""

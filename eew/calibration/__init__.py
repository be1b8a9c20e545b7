"""Learns station and site corrections from an archive of records, and tests them on earthquakes left out."""

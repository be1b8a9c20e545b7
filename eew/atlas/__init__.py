"""A small offline atlas: ``places``, ``outlines``, ``draw`` for matplotlib, ``web`` for Leaflet, ``target_lists``."""

"""Shake maps. ``shakemap.make_map`` makes one, ``exports.formats`` writes it, and ``live`` maps each second."""

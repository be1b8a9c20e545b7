"""When to act on a forecast. It is apart from the engine's types, so that a listener can use it without numpy."""

DEFAULT_CHANCE = 0.2
"""The chance at which a recipient acts unless it chooses another. It is low, as a miss costs more than an alarm."""

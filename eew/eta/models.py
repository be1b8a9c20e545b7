"""The velocity models that ship with eew, as plain numbers so that settings can name them without loading numpy."""

Layer = tuple[float, float] | tuple[float, float, float]
"""Top in km, Vp and, where the model has one, Vs in km/s."""

_RODGERS_PLATFORM: tuple[Layer, ...] = ((0, 4.0), (4, 6.2), (20, 6.4), (40, 8.1))

# fmt: off
SHIPPED: dict[str, tuple[Layer, ...]] = {
    # Kennett and Engdahl 1991. Each mantle layer has the velocity that the model's gradient reaches at its middle.
    "iasp91": (
        (0, 5.8, 3.36), (20, 6.5, 3.75), (35, 8.040, 4.471), (40, 8.041, 4.474), (50, 8.043, 4.478),
        (65, 8.044, 4.483), (80, 8.046, 4.489), (100, 8.049, 4.496), (120, 8.071, 4.502), (135, 8.112, 4.505),
        (150, 8.161, 4.508), (170, 8.217, 4.512), (190, 8.272, 4.516), (210, 8.346, 4.544), (235, 8.437, 4.587),
        (260, 8.528, 4.631), (285, 8.619, 4.674), (310, 8.711, 4.718), (335, 8.802, 4.761), (360, 8.893, 4.805),
        (385, 8.984, 4.848), (410, 9.402, 5.097), (435, 9.486, 5.150), (460, 9.612, 5.229), (510, 9.780, 5.335),
        (560, 9.948, 5.441), (610, 10.116, 5.547), (660, 10.856, 6.015),
    ),
    # Kontopoulos 2020
    "constant": ((0, 6.0, 4.0),),
    # Rodgers et al. 1999
    "saudi": _RODGERS_PLATFORM,
    "arabian-shield": ((0, 4.0), (1, 6.2), (16, 6.8), (36, 7.9)),
    "arabian-platform": _RODGERS_PLATFORM,
    # Al-Amri 1998
    "arabian-platform-al-amri": ((0, 5.6), (3, 6.3), (13, 6.6), (21, 6.9), (36, 7.6), (46, 8.3)),
    # Novotný
    "greece": ((0, 2.31, 1.30), (1, 4.27, 2.40), (2, 5.52, 3.10), (5, 6.23, 3.50), (16, 6.41, 3.60), (33, 8.37, 4.70)),
    # Haslinger
    "western-greece": (
        (0, 3.50, 1.90), (0.5, 5.47, 2.70), (2, 5.50, 2.86), (5, 6.00, 3.23), (10, 6.20, 3.24), (15, 6.48, 3.40),
        (20, 6.70, 3.80), (30, 6.75, 3.81), (40, 8.00, 4.66),
    ),
}
# fmt: on

SPHERICAL = frozenset({"iasp91"})
"""Whole-Earth models, whose layers are shells. Regional models are flat."""


def shipped_name(text: str) -> str | None:
    """The shipped model that a user means by ``Western Greece`` or ``arabian_shield``, if any."""
    name = "-".join(text.lower().replace("_", " ").split())
    return name if name in SHIPPED else None

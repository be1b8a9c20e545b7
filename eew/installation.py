"""What to say when a library is absent, as ObsPy is on ARM Linux and most are beside a facility's listener."""

import sys

NEEDS_OBSPY = (
    "needs ObsPy, which is not installed. Install it with pip install obspy (on ARM Linux that needs a C compiler), "
    "or convert the file to miniSEED or StationXML on another machine"
)


def explain_missing(error: ModuleNotFoundError) -> str | None:
    """Advice for a library that is not installed. ``None`` if the fault is eew's own, or inside a library."""
    name = error.name or ""
    if not name or "." in name or name == "eew" or name in sys.stdlib_module_names:
        return None
    if name == "obspy":
        return f"this {NEEDS_OBSPY}"
    return (
        f"this needs the library {name}, which is not installed. An installation for a listener runs only eew listen; "
        "for the other commands, install eew again without --no-deps"
    )

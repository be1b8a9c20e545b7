"""Ready-made lists of cities to warn, in the form of targets.csv."""

from pathlib import Path

from eew.atlas.text import search_key

_FOLDER = Path(__file__).parent / "targets"


def target_list_names() -> list[str]:
    """``andhra-pradesh``, ``greece``, ``gulf`` and ``korea``."""
    return sorted(path.stem for path in _FOLDER.glob("*.csv"))


def target_list(name: str) -> Path | None:
    """The file of a shipped list, or ``None`` if there is none of that name."""
    wanted = search_key(name).replace(" ", "-")
    return _FOLDER / f"{wanted}.csv" if wanted in target_list_names() else None

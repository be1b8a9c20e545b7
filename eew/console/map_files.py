"""The maps on disk, within a limit of size. Every function here waits on the disk: call them on a thread."""

import contextlib
import re
import shutil
import time
from pathlib import Path

from eew.console.recipe import RECIPE, SCENARIO_PREFIX, Recipe
from eew.notify.bulletin import EXERCISE_PREFIX

MOST_UNREAL = 50
"""Scenarios and exercises that are kept, however much room there is."""
_ABANDONED_S = 3600.0
_NAME = re.compile(r"[A-Za-z0-9][\w.-]{0,99}", re.ASCII)


def is_name(text: str) -> bool:
    """Whether an id is safe as the name of a folder."""
    return _NAME.fullmatch(text) is not None


def read_recipe(folder: Path) -> Recipe | None:
    """``None`` if there is no map, or one that this version cannot use."""
    try:
        return Recipe.model_validate_json((folder / RECIPE).read_bytes())
    except (OSError, ValueError):
        return None


def read_file(path: Path) -> bytes | None:
    """``None`` if it is not there."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


def free_bytes(folder: Path) -> int:
    """On the disk that holds the maps."""
    folder.mkdir(parents=True, exist_ok=True)
    return shutil.disk_usage(folder).free


def prune(folder: Path, most_bytes: float, keep: str) -> None:
    """Remove the oldest maps until the rest fit. Scenarios and exercises go first, and never push out a real one."""
    for partial in folder.glob(".*"):  # left by a worker that was killed
        with contextlib.suppress(OSError):
            if partial.stat().st_mtime < time.time() - _ABANDONED_S:
                shutil.rmtree(partial)
    found = []
    for recipe in folder.glob(f"[!.]*/{RECIPE}"):
        with contextlib.suppress(OSError):
            size = sum(file.stat().st_size for file in recipe.parent.iterdir())
            found.append((_is_real(recipe.parent.name), recipe.stat().st_mtime, size, recipe.parent))
    total, unreal = sum(entry[2] for entry in found), sum(not entry[0] for entry in found)
    for real, _, size, path in sorted(found):
        if real and not _is_real(keep):
            break
        if path.name != keep and (total > most_bytes or (not real and unreal > MOST_UNREAL)):
            shutil.rmtree(path, ignore_errors=True)
            total, unreal = total - size, unreal - (not real)


def _is_real(name: str) -> bool:
    return not name.startswith((SCENARIO_PREFIX, EXERCISE_PREFIX))

"""What every package's settings model is made of."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, SecretStr, ValidationInfo

_FROM_ENVIRONMENT = "env:"


class Settings(BaseModel):
    """Frozen, and strict about unknown keys. The docstring under a field is its text in the settings reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False, hide_input_in_errors=True
    )


def beside_config(path: Path, info: ValidationInfo) -> Path:
    """Resolve against the configuration file's folder, given as ``context={"folder": ...}``."""
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


def _from_environment(value: object) -> object:
    if not isinstance(value, str) or not value.startswith(_FROM_ENVIRONMENT):
        return value
    name = value.removeprefix(_FROM_ENVIRONMENT)
    if not os.environ.get(name):
        raise ValueError(f"the environment variable {name} is not set")
    return os.environ[name]


ConfigPath = Annotated[Path, AfterValidator(beside_config)]
"""A path relative to the configuration file."""

Secret = Annotated[SecretStr, BeforeValidator(_from_environment)]
"""A secret written out, or ``"env:NAME"`` to take it from the environment."""

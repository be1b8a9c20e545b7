"""Settings of the ``[eta]`` section."""

from pathlib import Path

from pydantic import Field, ValidationInfo, field_validator

from eew.eta.models import SHIPPED, shipped_name
from eew.settings import Settings, beside_config


class EtaSettings(Settings):
    """How arrival times are computed."""

    velocity_model: str = Field(default="iasp91", min_length=1)
    """A shipped model (iasp91, constant, saudi, arabian-shield, arabian-platform, arabian-platform-al-amri, greece,
    western-greece), or a table with the columns ``depth_km``, ``vp_km_s`` and, optionally, ``vs_km_s``."""

    @field_validator("velocity_model")
    @classmethod
    def _shipped_or_file(cls, value: str, info: ValidationInfo) -> str:
        if name := shipped_name(value):
            return name
        path = beside_config(Path(value), info)
        if not path.is_file():
            raise ValueError(f"{value!r} is neither a file nor a shipped velocity model ({', '.join(SHIPPED)})")
        return str(path.absolute())

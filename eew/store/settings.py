"""How much history is kept."""

from pydantic import Field

from eew.settings import Settings


class StoreSettings(Settings):
    """Limits on the database. The oldest history goes first; recipients and opt-outs never do."""

    max_mb: float = Field(1000, ge=1)
    """Size above which the oldest picks, exercises, earthquakes and audit entries are removed, in that order."""
    keep_picks_days: float = Field(30, gt=0)
    """Age at which picks are removed. Those that belong to an earthquake stay with it."""

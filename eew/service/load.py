"""What is given up when data comes faster than this machine can process it."""

import logging
from collections.abc import Sequence

from eew.stations.types import Batch, Bundle, Inventory, Packet, Summary, packets_in

log = logging.getLogger(__name__)

SHED = ("data too old to warn from", "sharing and the waveform archive", "horizontal channels")
"""Least useful first. Vertical channels, which give the P picks, are never shed."""

_BEHIND_S = 1.0
_SLOW_STEPS = 3
_LARGE_BATCH = 500
"""A slow step on fewer packets than this is not slow for their number, and shedding would not help it."""
_CALM_S = 30.0


class Load:
    """Watches how long data waits for the engine, and sheds one more kind of work whenever that stays too long."""

    def __init__(self) -> None:
        self.level = 0
        """How many kinds of work in ``SHED`` are being shed."""
        self.lag_s = 0.0
        """The longest that a packet of the latest batch can have waited."""
        self.shed_packets = 0
        self._slow_steps = 0
        self._calm_s = 0.0

    @property
    def shedding(self) -> Sequence[str]:
        """What is being given up, in words."""
        return SHED[: self.level]

    @property
    def keeps_copies(self) -> bool:
        """Whether there is time to share and archive data."""
        return self.level < 2

    def observe(self, lag_s: float, packets: int) -> None:
        """Note a batch, and the time since the one before it."""
        self.lag_s = lag_s
        behind = lag_s > _BEHIND_S and packets >= _LARGE_BATCH
        self._slow_steps = self._slow_steps + 1 if behind else 0
        self._calm_s = 0.0 if behind else self._calm_s + lag_s
        if self._slow_steps >= _SLOW_STEPS and self.level < len(SHED):
            log.warning("over capacity, %.1f s behind: shedding %s", lag_s, SHED[self.level])
            self.level, self._slow_steps = self.level + 1, 0
        elif self._calm_s > _CALM_S and self.level:
            self.level, self._calm_s = self.level - 1, 0.0
            log.info("caught up: no longer shedding %s", SHED[self.level])

    def thin(self, batch: Batch, inventory: Inventory, too_old: float) -> Batch:
        """The part of a batch that is still worth the engine's time."""
        if not self.level:
            return batch
        kept: list[Packet | Summary | Bundle] = []
        all_channels, channels = self.level < len(SHED), inventory.channels
        for item in batch:
            if isinstance(item, Bundle):
                kept.append(
                    item.where((item.ends >= too_old) & (item.inventory.vertical[item.channels] | all_channels))
                )
            elif item.end >= too_old and (all_channels or ((one := channels.get(item.channel_id)) and one.vertical)):
                kept.append(item)
        self.shed_packets += packets_in(batch) - packets_in(kept)
        return kept

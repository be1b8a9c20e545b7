"""The engine: a picker and a decider in one process."""

from collections.abc import Iterable, Sequence

from eew.engine.decider import Decider
from eew.engine.settings import EngineSettings
from eew.engine.types import Forecast, NetworkState, Step
from eew.eta.types import Target
from eew.origin.types import Solution
from eew.shaking.sites import SitePoint
from eew.stations.types import Batch, Inventory
from eew.trigger.picker import Picker


class Engine:
    """Causal and deterministic: it knows only the packets and times it is given. One caller at a time.

    Building one loads its compiled kernels, or compiles them on the first run after installing.
    """

    def __init__(self, inventory: Inventory, targets: Sequence[Target], settings: EngineSettings | None = None) -> None:
        settings = settings or EngineSettings()
        self._decider = Decider(inventory, targets, settings)
        self._picker = Picker(inventory, settings.trigger)

    def step(self, packets: Batch, now: float) -> Step:
        """Take the packets that had arrived by ``now``. Call it a few times a second, with no packets if need be."""
        return self._decider.decide(self._picker.process(packets, now), now)

    def finish(self, now: float) -> Step:
        """End the earthquakes that are still being followed."""
        return self._decider.finish(now)

    def reconfigure(self, inventory: Inventory, targets: Sequence[Target]) -> None:
        """Take new stations and targets. Filters and earthquakes under way carry on."""
        self._decider.reconfigure(inventory, targets)
        self._picker.reconfigure(inventory)

    def use_sites(self, points: Iterable[SitePoint]) -> None:
        """Know the ground at these points too, such as approved boreholes, in place of those given before."""
        self._decider.use_sites(points)

    def forecast(self, solution: Solution) -> tuple[Forecast, ...]:
        """The forecasts for a source entered by hand."""
        return self._decider.forecast(solution)

    def network(self) -> NetworkState:
        """Every station as its newest data shows it."""
        return self._decider.network()

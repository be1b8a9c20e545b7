"""How long one forecast for 1,000 targets takes, during a synthetic M7 on 100 stations."""

import gc
import time
from unittest import mock

import numpy as np

from eew.engine.core import Engine
from eew.engine.forecast import Forecaster, Outlook
from eew.eta.types import Target
from eew.origin.event import Event
from eew.origin.types import Solution
from eew.replay.packets import batches
from eew.replay.simulate import simulate
from eew.shaking.predict import Predictor
from tests.support.networks import T0, network, place, scattered, source

TARGETS, LIMIT_MS = 1000, 5.0


def main() -> None:
    targets = [Target(f"T{n}", *place(*point)) for n, point in enumerate(scattered(TARGETS, 600, 1))]
    predictor, distances_km, of_event = Predictor(), np.linspace(1, 400, TARGETS), Forecaster.of_event
    timings: list[tuple[float, float, bool]] = []

    def timed(self: Forecaster, event: Event, now: float, last: Outlook | None) -> Outlook:
        relocated, start = event.location not in self._paths, time.perf_counter()
        outlook = of_event(self, event, now, last)
        middle = time.perf_counter()
        predictor.predict(7, distances_km, 10)
        timings.append((middle - start, time.perf_counter() - middle, relocated))
        return outlook

    record = simulate([source(7)], network(scattered(100, 250, 2)), duration_s=70)
    engine, by_hand_ms = Engine(record.inventory, targets), []
    gc.freeze()  # As the service does once it has started.
    with mock.patch.object(Forecaster, "of_event", timed):
        for now, packets in batches(record, packet_s=0.1):
            engine.step(packets, now)
    for east_km in range(50):
        solution = Solution("by-hand", 1, T0, T0, *place(east_km, 0), 10, 7, 0, uncertainty_km=10, method="manual")
        start = time.perf_counter()
        engine.forecast(solution)
        by_hand_ms.append(1000 * (time.perf_counter() - start))
    forecast_ms, model_ms, relocated = np.array(timings).T * [[1000], [1000], [1]]
    print(f"{len(timings)} forecasts for {TARGETS} targets, from reading the stations on (limit {LIMIT_MS:g} ms)")
    kinds = {"all": forecast_ms, "those with a new location": forecast_ms[relocated == 1], "by hand": by_hand_ms}
    for name, taken_ms in kinds.items():
        middle, high = np.percentile(taken_ms, [50, 95])
        ratio = middle / np.median(model_ms)
        print(f"  {name}: median {middle:.1f} ms, p95 {high:.1f} ms; {ratio:.0f} times one ground-motion model alone")


if __name__ == "__main__":
    main()

"""How long one forecast for 1,000 targets takes, during a synthetic M7 on 100 stations."""

import time
from unittest import mock

import numpy as np

from eew.engine.forecast import Forecaster, Outlook
from eew.eta.types import Target
from eew.origin.event import Event
from eew.replay.simulate import simulate
from eew.shaking.predict import Predictor
from tests.support.networks import network, place, run, scattered, source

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

    with mock.patch.object(Forecaster, "of_event", timed):
        run(simulate([source(7)], network(scattered(100, 250, 2)), duration_s=70), targets, packet_s=0.1)
    forecast_ms, model_ms, relocated = np.array(timings).T * [[1000], [1000], [1]]
    print(f"{len(timings)} forecasts for {TARGETS} targets, from reading the stations on (limit {LIMIT_MS:g} ms)")
    for name, chosen in (("all", relocated >= 0), ("with a new location", relocated == 1)):
        middle, high = np.percentile(forecast_ms[chosen], [50, 95])
        ratio = middle / np.median(model_ms)
        print(f"  {name}: median {middle:.1f} ms, p95 {high:.1f} ms; {ratio:.0f} times one ground-motion model alone")


if __name__ == "__main__":
    main()

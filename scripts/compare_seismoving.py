"""Prints the table in docs/simulation.md: the shipped scenarios' lead times beside Seismoving's published ones."""

from dataclasses import dataclass

from eew.eta.settings import EtaSettings
from eew.eta.traveltimes import travel_times
from eew.geo import distance_km
from eew.replay.review import review
from eew.replay.run import replay
from eew.replay.scenario import open_record_or_scenario


@dataclass(frozen=True)
class Published:
    """One row of Kontopoulos 2020, doi 10.12681/osj.24431."""

    pair: tuple[str, str]
    apart_s: float
    target: str
    p_lead_s: float
    s_lead_s: float


PUBLISHED = {
    "zakynthos": Published(("XX.ARGO", "XX.LOGGA"), 2.0, "Athens", 15.7, 23.55),
    "attica": Published(("XX.ATH", "XX.PALL"), 0.2, "Avlonari", 4.1, 6.15),
    "erateini": Published(("XX.NAFP", "XX.KARD"), 4.2, "Athens", 3.5, 5.25),
}


def compare(name: str) -> dict[str, float | None]:
    """Seconds, by the name of the table's row. As in the paper, leads count from the network's first alarm."""
    paper, record, times = PUBLISHED[name], open_record_or_scenario(name), travel_times(EtaSettings())
    reviewed = review(record, replay(record), times)
    assert reviewed.truth and reviewed.main and reviewed.found, f"{name} was not found"  # noqa: PT018
    source, first = reviewed.truth, reviewed.main.event.updates[0]

    def arrival(phase, place) -> float:
        reach_km = distance_km(source.latitude, source.longitude, place.latitude, place.longitude)
        return source.time + float(phase(reach_km, source.depth_km))

    first_p, second_p = (arrival(times.p, record.inventory.stations[station]) for station in paper.pair)
    row = next(row for row in reviewed.main.targets if row.last.target.name == paper.target)
    forecast = next(forecast for forecast in first.forecasts if forecast.target.name == paper.target)
    alarm, onset = first.solution.issued_at, row.observed.p_onset if row.observed else None
    return {
        "P between the pair, paper": paper.apart_s,
        "P between the pair, scenario": second_p - first_p,
        "alarm after the second P, eew": alarm - second_p,
        "P lead, paper": paper.p_lead_s,
        "P lead, eew, measured": onset and onset - alarm,
        "P lead, eew, first forecast": forecast.p_arrival - alarm,
        "S lead, paper": paper.s_lead_s,
        "S lead, eew, to the simulated S": arrival(times.s, forecast.target) - alarm,
        "S lead, eew, first forecast": forecast.s_arrival - alarm,
    }


def main() -> None:
    columns = [compare(name) for name in PUBLISHED]
    print("| seconds |", " | ".join(f"{name.title()}, for {row.target}" for name, row in PUBLISHED.items()), "|")
    print("|---" * (len(columns) + 1) + "|")
    for label in columns[0]:
        print(f"| {label} |", " | ".join("–" if c[label] is None else f"{c[label]:.1f}" for c in columns), "|")


if __name__ == "__main__":
    main()

"""How long a full-size shake map takes, and how much recorded peaks improve one."""

import time
from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator

from eew.geo import to_plane
from eew.shaking.maps.exports.formats import FORMATS
from eew.shaking.maps.live import live_field
from eew.shaking.maps.shakemap import make_map
from eew.shaking.maps.types import Quake
from eew.shaking.predict import Predictor
from tests.support.places import SHARED
from tests.support.shakemaps import leave_one_out, rms, synthetic_peaks

RECORDS = (
    "italy-laquila-2009",
    "greece-samos-2020",
    "turkey-pazarcik-2023",
    "us-ridgecrest-2019",
    "japan-aomori-2018",
    "nz-porangahau-2016",
)


def _best_s(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def _speed() -> None:
    quake, predictor = Quake(37.9, 26.8, 12, 7.0), Predictor()
    peaks = synthetic_peaks(quake, 200, reach_km=200)
    shakemap = make_map(quake, predictor, peaks, size=400)
    latitude, longitude, pga_g = np.array([(p.latitude, p.longitude, p.pga_g) for p in peaks]).T
    stations = np.column_stack(to_plane(37.9, 26.8, latitude, longitude))
    nodes = np.stack(to_plane(37.9, 26.8, *shakemap.grid.nodes()), axis=-1).reshape(-1, 2)
    alone_s = _best_s(lambda: make_map(quake, predictor, size=400))
    blended_s = _best_s(lambda: make_map(quake, predictor, peaks, size=400))
    baseline_s = _best_s(lambda: RBFInterpolator(stations, np.log(pga_g))(nodes))
    print(f"400 x 400, model alone: {alone_s:.2f} s (limit 1 s)")
    print(f"400 x 400, 200 stations, PGA and PGV with uncertainty: {blended_s:.2f} s (limit 5 s)")
    print(f"  {blended_s / baseline_s:.1f} times scipy's RBFInterpolator on PGA alone ({baseline_s:.2f} s)")
    live_s = _best_s(lambda: live_field(0, latitude, longitude, pga_g).overlay())
    print(f"live field and overlay, 200 stations: {live_s:.3f} s (one is due each second)")
    for name, form in FORMATS.items():
        print(f"  {name}: {_best_s(lambda form=form: form.render(shakemap), 1):.2f} s")


def _accuracy() -> None:
    print("RMS error in ln units at stations left out: PGA model, model less its bias, map; PGV model, map")
    for name in RECORDS:
        errors = leave_one_out(SHARED / "records" / name)
        pga = f"{rms(errors['model_pga']):.2f} {errors['model_pga'].std():.2f} {rms(errors['map_pga']):.2f}"
        pgv = f"{rms(errors['model_pgv']):.2f} {rms(errors['map_pgv']):.2f}"
        stated = rms(errors["map_pga"] / errors["sigma"])
        print(f"  {name}, {len(errors['sigma'])} stations: {pga}; {pgv}; error over stated sigma {stated:.2f}")


def main() -> None:
    _speed()
    if SHARED.is_dir():
        _accuracy()


if __name__ == "__main__":
    main()

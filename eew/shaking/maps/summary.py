"""A map or one point of it in brief: as JSON, and as plain text for a terminal or an email."""

from typing import Any

from eew.shaking.maps.field import Field
from eew.shaking.maps.shakemap import MARKS
from eew.shaking.maps.types import significant

_MOST_TOWNS = 15


def point_json(field: Field, latitude: float, longitude: float, name: str | None = None) -> dict[str, Any]:
    """The shaking at a point, with the warnings that concern it."""
    point = field.at(latitude, longitude)
    about = {"name": name, "kind": field.quake.kind, "model": field.predictor.model_name}
    return {**point.to_json(), **about, "warnings": field.warnings(latitude, longitude, point.vs30)}


def point_text(point: dict[str, Any]) -> str:
    """What :func:`point_json` gives, in words."""
    where = point["name"] or f"{point['latitude']:g}, {point['longitude']:g}"
    lines = [
        MARKS[point["kind"]],
        f"{where}: {point['distance_km']:.1f} km from the epicentre, Vs30 {point['vs30']:.0f} m/s",
        f"Intensity  {point['intensity']} ({point['mmi']:.1f}); shaking {point['shaking']}, damage {point['damage']}",
        f"PGA        {point['pga_g']:.3g} g ({_short(point['pga_gal'])} gal), ln sigma {point['sigma_ln_pga']:.2f}",
        f"PGV        {_short(point['pgv_cms'])} cm/s, ln sigma {point['sigma_ln_pgv']:.2f}",
        f"Model      {point['model']}",
        *point.get("files", ()),
    ]
    return "\n".join(filter(None, lines))


def map_text(shakemap: dict[str, Any]) -> str:
    """What ``ShakeMap.to_json`` gives, in words."""
    peaks = f"{shakemap['max_pga_g']:.2g} g, {_short(shakemap['max_pgv_cms'])} cm/s"
    lines = [MARKS[shakemap["kind"]], shakemap["title"], shakemap["basis"]]
    lines = [*filter(None, lines), f"Strongest: intensity {shakemap['max_mmi']:.1f}, {peaks}"]
    if rupture := shakemap["rupture"]:
        lines.append(f"Rupture: {rupture['length_km']:.0f} km, striking {rupture['strike_deg']:.0f}°")
    if places := shakemap["places"]:
        lines += ["", *_town_table(places[:_MOST_TOWNS])]
    if len(places) > _MOST_TOWNS:
        lines.append(f"and {len(places) - _MOST_TOWNS} more, with weaker shaking")
    return "\n".join([*lines, *(["", *shakemap["files"]] if "files" in shakemap else [])])


def _short(value: float) -> str:
    return f"{significant(value, 3):g}"


def _town_table(places: list[dict[str, Any]]) -> list[str]:
    rows = [("Town", "km", "PGA gal", "PGV cm/s", "Intensity", "Shaking", "Damage")]
    for p in places:
        numbers = f"{p['distance_km']:.0f}", _short(p["pga_gal"]), _short(p["pgv_cms"])
        rows.append((p["name"], *numbers, f"{p['mmi']:.1f} {p['intensity']}", p["shaking"], p["damage"]))
    width = max(len(row[0]) for row in rows)
    return [f"{row[0]:{width}} {row[1]:>5} {row[2]:>8} {row[3]:>9}  {row[4]:10} {row[5]:12} {row[6]}" for row in rows]

"""The files that a plan or a survey leaves: one self-contained report, or a folder of everything."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eew import __version__
from eew.atlas.web import CREDIT
from eew.errors import InputError
from eew.pages import templates
from eew.planning.document import Document, plan_document, survey_document
from eew.planning.figures import Picture, SurveyMaps, plan_pictures
from eew.planning.plan import Plan
from eew.planning.results import plan_json, survey_json
from eew.planning.survey import Survey
from eew.stations.inventory import write_stations_csv
from eew.tables import write_table


def report_html(document: Document, pictures: Sequence[Picture]) -> str:
    """A page that needs no other file and no network."""
    pages = templates("eew.planning")
    pages.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return pages.get_template("report.html").render(
        document=document, pictures=pictures, credit=CREDIT, version=__version__
    )


def _write(path: Path, data: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    except OSError as error:
        raise InputError(path, f"cannot be written ({error.strerror})") from None


def _write_pages(document: Document, pictures: Sequence[Picture], folder: Path | None, report: Path | None) -> None:
    page = report_html(document, pictures).encode()
    if report:
        _write(report, page)
    if folder:
        _write(folder / "report.html", page)
        for picture in pictures:
            _write(folder / f"{picture.name}.png", picture.png)


def _write_json(path: Path, content: dict[str, Any]) -> None:
    _write(path, (json.dumps(content, indent=2, ensure_ascii=False) + "\n").encode())


def write_plan(plan: Plan, folder: Path | None, report: Path | None) -> None:
    """The folder gets plan.json, the whole network as stations.csv, report.html and each picture."""
    if folder:
        _write_json(folder / "plan.json", plan_json(plan))
        write_stations_csv([*plan.study.network.channels, *plan.channels], folder / "stations.csv")
    _write_pages(plan_document(plan), list(plan_pictures(plan)), folder, report)


def write_survey(survey: Survey, folder: Path | None, report: Path | None, target_maps: int) -> None:
    """The folder gets coverage.json, the mapped values as grid.csv, report.html and each picture."""
    maps = SurveyMaps(survey, target_maps)
    if folder:
        _write_json(folder / "coverage.json", survey_json(survey))
        cells = maps.region.epicentres
        fields = {
            "alert_s": maps.alert_s,
            "epicentre_error_km": maps.errors.epicentre_km,
            "depth_error_km": maps.errors.depth_km,
        }
        fields |= {f"lead_s {target.name}": lead_s for target, lead_s in maps.leads_s.items()}
        table = np.column_stack(
            [cells.latitude.round(4), cells.longitude.round(4), *(v.round(2) for v in fields.values())]
        )
        write_table(
            folder / "grid.csv",
            ["latitude", "longitude", *fields],
            np.ma.masked_invalid(table).tolist(),
        )
    _write_pages(survey_document(survey), list(maps.pictures()), folder, report)

"""The frame of a report: one HTML page that runs no script, and loads nothing from elsewhere."""

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined


def templates(package: str) -> Environment:
    """Those in a package's ``templates`` folder, which may extend ``page.html``."""
    return Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("eew")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )

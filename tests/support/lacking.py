"""Python as it is on a machine that lacks some libraries. Child processes lack them too."""

import os

from tests.support.places import ROOT

_HIDING = """
import sys

class Hidden:
    def find_spec(self, name, path=None, target=None):
        if name in {names!r}:
            raise ModuleNotFoundError(f"No module named {{name!r}}", name=name)

sys.meta_path.insert(0, Hidden())
"""


def environment_without(folder, names):
    """The variables for a process in which these top-level modules cannot be imported."""
    (site := folder / "site").mkdir(exist_ok=True)
    (site / "sitecustomize.py").write_text(_HIDING.format(names=set(names)))
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("EEW_")}
    return inherited | {"PYTHONPATH": os.pathsep.join([str(site), str(ROOT)])}

"""The image and the unit cannot run in a test, but what they and the manual name must exist."""

import configparser
import json
import re
import subprocess
import sys
from asyncio import to_thread

from tests.support.places import ROOT, free_port
from tests.support.service import RIDGECREST, running

DOCKERFILE = (ROOT / "Dockerfile").read_text()


def test_the_image_is_not_root_and_copies_only_what_is_let_into_its_context():
    copied = {name for line in re.findall(r"(?m)^COPY ([^-].*) \S+$", DOCKERFILE) for name in line.split()}
    assert copied == set(re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text()))
    assert all((ROOT / name).exists() for name in copied)
    assert re.findall(r"(?m)^(?:USER|VOLUME) (.*)", DOCKERFILE) == ["10001", "/data"]


async def test_the_images_health_check_tells_a_running_service_from_none(tmp_path):
    _, *arguments = json.loads(re.search(r'CMD (\["python".*)', DOCKERFILE)[1])

    def probe(url):
        return subprocess.run([sys.executable, *arguments], env={"EEW_URL": url}, capture_output=True).returncode

    async with running(tmp_path, RIDGECREST) as rig:
        assert await to_thread(probe, rig.url) == 0
    assert await to_thread(probe, f"http://127.0.0.1:{free_port()}") == 1


def test_the_unit_lets_the_service_drain_before_its_broker_is_stopped():
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(ROOT / "deploy" / "eew.service")
    assert [unit["Service"][key] for key in ("Type", "KillMode", "Restart")] == ["notify", "mixed", "always"]


async def test_the_manual_names_every_route(tmp_path):
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    async with running(tmp_path, RIDGECREST) as rig:
        paths = (await rig.get("/openapi.json"))["paths"]
    assert [path for path in paths if not re.search(re.sub(r"\{\w+\}", "[A-Z]+", path) + "[`?]", manual)] == []

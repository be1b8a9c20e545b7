import json
import time

import aiomqtt
import pytest
import trustme

from eew.stations.settings import OpenEEWSettings
from eew.stations.sources.factory import make_source
from eew.stations.types import Motion
from tests.support.mosquitto import Mosquitto
from tests.support.streams import inventory_of, running

WATSON = "iot-2/evt/status/fmt/json"
AXES = {"x": [0.5] * 32, "y": [1.5] * 32, "z": [-2.5] * 32}
SENSORS = inventory_of(*(f"MX.{name}..BN{c}" for name in ("A1", "015") for c in "ZNE"), motion=Motion.ACCELERATION)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as started:
        yield started


async def publish(broker, topic, *bodies, **options):
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        for body in bodies:
            await client.publish(topic, json.dumps(body), qos=1, **options)


async def test_a_real_device_comes_without_a_gap(broker, shared):
    lines = (shared / "formats/openeew_mx015_2020-01-30_0645.jsonl").read_text().splitlines()[:20]
    bodies = [json.loads(line) for line in lines]
    async with running(OpenEEWSettings(port=broker.port), SENSORS) as run:
        await run.reaches("waiting")
        await publish(broker, "traces/user/015", bodies[0], "junk", *bodies)
        packets = await run.received(60)
    vertical = [value for one in packets if one.channel_id == "MX.015..BNZ" for value in one.samples]
    assert vertical == [value for body in bodies for value in body["x"]]
    tally = run.intake.tallies["MX.015"]
    assert (tally.gaps, tally.overlaps, tally.repeats, run.status.counters["junk"]) == (0, 0, 3, 1)


@pytest.mark.parametrize(
    ("topic", "body", "seconds"),
    [
        ("traces/me/f0", {"device_id": "f0", "network": "MX", "station": "A1", "sr": 31.25, "traces": AXES}, 1.024),
        (WATSON, {"device_id": "b827eb", "traces": [AXES] * 10}, 10.24),
        (WATSON, {"d": {"device_id": "a1", "traces": [AXES]}}, 1.024),
    ],
)
async def test_each_firmware_finds_its_station_and_ends_at_its_stamp(broker, topic, body, seconds):
    async with running(OpenEEWSettings(port=broker.port, devices={"b827eb": "MX.A1"}, vertical="z"), SENSORS) as run:
        await run.reaches("waiting")
        began = time.time()
        await publish(
            broker, topic, body if "d" in body else body | {"device_t": began if "sr" in body else int(began)}
        )
        packets = await run.received(3)
    assert {one.channel_id: one.samples[0] for one in packets} == {
        "MX.A1..BNZ": -2.5,
        "MX.A1..BNN": 0.5,
        "MX.A1..BNE": 1.5,
    }
    assert began - 0.6 < packets[0].end < time.time() + 0.6
    assert packets[0].end - packets[0].start == pytest.approx(seconds, abs=0.001)


async def test_retained_messages_and_unknown_devices_are_not_data(broker):
    await publish(broker, WATSON, {"device_id": "a1", "traces": [AXES]}, retain=True)
    async with running(OpenEEWSettings(port=broker.port), SENSORS) as run:
        await run.reaches("waiting")
        await publish(broker, WATSON, {"device_id": "stranger", "traces": [AXES]})
        await run.counts("packets")
        assert (run.drained(), list(run.intake.unknown)) == ([], ["openeew.stranger..BNZ"])


async def test_a_broker_that_restarts(broker):
    async with running(OpenEEWSettings(port=broker.port), SENSORS) as run:
        await run.reaches("waiting")
        broker.stop()
        await run.reaches("down")
        broker.start()
        await run.reaches("waiting")
        await publish(broker, WATSON, {"device_id": "a1", "traces": [AXES]})
        assert len(await run.received(3)) == 3


async def test_tls_and_passwords(tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    with Mosquitto(tmp_path, users={"eew": "right"}, certificate=authority.issue_cert("127.0.0.1")) as broker:
        login = {"port": broker.port, "tls": True, "username": "eew"}
        (finding,) = await make_source(OpenEEWSettings(**login, password="hunter2")).check(SENSORS, timeout_s=30)
        assert finding.level == "error"
        assert "password" in finding.message
        assert "hunter2" not in finding.message
        async with running(OpenEEWSettings(**login, password="right"), SENSORS) as run:
            assert (await run.reaches("waiting")).counters["failures"] == 0


async def test_only_listed_refuses_a_device_whatever_station_it_names(broker):
    settings = OpenEEWSettings(port=broker.port, devices={"b827eb": "MX.015"}, only_listed=True)
    naming_a_station = {"device_id": "f0", "network": "MX", "station": "A1", "traces": AXES}
    named_as_a_station = {"device_id": "a1", "traces": [AXES]}
    async with running(settings, SENSORS) as run:
        await run.reaches("waiting")
        await publish(broker, WATSON, naming_a_station, named_as_a_station, {"device_id": "b827eb", "traces": [AXES]})
        packets = await run.received(3)
    assert {one.channel_id[:6] for one in packets} == {"MX.015"}
    assert run.status.counters["refused"] == 2
    with pytest.raises(ValueError, match="would refuse every device"):
        OpenEEWSettings(only_listed=True)

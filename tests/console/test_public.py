"""Subscriptions and boreholes through the API."""

import pytest

from eew.config import load_config
from eew.console import subscriptions
from eew.errors import InputError
from tests.support.console import PROFILE, SCENARIO, bearer, key_sent_to, subscribed, text_of, with_mail
from tests.support.mailbox import Mailbox
from tests.support.service import AS_OPERATOR, RIDGECREST, quake, running, until, write_config

ANA = {"address": "ana@example.org", "target": "Barstow"}
AT_BARSTOW = "/api/boreholes?latitude=34.8958&longitude=-117.0173"


@pytest.fixture
async def box():
    async with Mailbox() as server:
        yield server


@pytest.fixture
async def rig(tmp_path, box):
    async with running(tmp_path, with_mail(box)) as served:
        yield served


async def test_an_address_is_warned_only_between_confirming_and_leaving(rig, box):
    assert (await rig.http.post("/api/subscriptions", json=ANA, headers={"Host": "other.example"})).status_code == 202
    key = await key_sent_to(box, ANA["address"])
    assert (await rig.http.get("/api/subscription", headers=bearer(key))).json()["state"] == "pending"
    assert rig.service.notifier.recipients() == []

    for _ in range(2):
        assert (await rig.http.post("/api/subscription/confirm", headers=bearer(key))).status_code == 200
    event_id = (await rig.post("/api/events", quake(magnitude=7.8))).json()["id"]
    await until(lambda: len(box.to(ANA["address"])) == 2)
    warning = box.to(ANA["address"])[1]
    assert "Barstow" in text_of(warning)
    assert key in warning["List-Unsubscribe"]

    for route in ("/status", "/metrics", "/api/console", "/api/subscription", f"/api/events/{event_id}"):
        assert "ana@" not in (await rig.http.get(route, headers=bearer(key))).text
    assert key not in str(await rig.get("/api/audit")) + str(await rig.get("/api/recipients"))
    assert (await rig.http.get("/api/recipients", headers=bearer(key))).status_code == 401

    assert [(await rig.http.delete("/api/subscription", headers=bearer(key))).status_code for _ in "12"] == [204, 404]
    assert rig.service.notifier.recipients() == []


async def test_subscribing_again_replaces_and_an_operator_can_end_it(rig, box):
    first = await subscribed(rig, box, ANA["address"], "Barstow", min_mmi=4)
    second = await subscribed(rig, box, ANA["address"], "Barstow", min_mmi=6)
    (recipient,) = rig.service.notifier.recipients()
    assert recipient["min_mmi"] == 6
    await rig.http.delete(f"/api/recipients/{recipient['name']}", headers=AS_OPERATOR)
    for key in (first, second):
        assert (await rig.http.post("/api/subscription/confirm", headers=bearer(key))).status_code == 404


async def test_requests_are_checked_limited_and_lapse(rig, box, monkeypatch):
    box.always["gone@example.org"] = "550 no such user"
    bad = [{"address": "a@b\nBcc: c@d"}, {"target": "Atlantis"}, {"address": "gone@example.org"}, {}]
    codes = [(await rig.http.post("/api/subscriptions", json=ANA | change)).status_code for change in bad]
    assert codes == [422, 422, 503, 429]

    for address in ("ana@example.org", "ANA@example.org", "a.na@example.org", "ana+4@example.org"):
        await rig.console.subscriptions.request(address, "Barstow", 4, "en")
    assert len(box.mails) == subscriptions.MOST_UNCONFIRMED
    monkeypatch.setattr(subscriptions, "CONFIRM_WITHIN_S", -1)
    key = await key_sent_to(box, "ana@example.org")
    assert (await rig.http.post("/api/subscription/confirm", headers=bearer(key))).status_code == 404


async def test_subscriptions_are_off_unless_fully_configured(tmp_path, box):
    for missing, named in (("smtp", "smtp"), ("http", "public_url")):
        with pytest.raises(InputError, match=named):
            load_config(write_config(tmp_path, {k: v for k, v in with_mail(box).items() if k != missing}))
    async with running(tmp_path, RIDGECREST) as rig:
        assert (await rig.http.post("/api/subscriptions", json=ANA)).status_code == 403


async def barstow_mmi(rig):
    forecasts = (await rig.post("/api/events/preview", quake())).json()["forecasts"]
    return next(forecast["mmi"] for forecast in forecasts if forecast["target"] == "Barstow")


async def test_a_borehole_counts_only_while_approved_and_across_restarts(tmp_path, box):
    async with running(tmp_path, with_mail(box)) as rig:
        await rig.http.post("/api/subscriptions", json=ANA | {"target": None})
        user = bearer(await key_sent_to(box, ANA["address"]))
        for unverified in ({}, user):
            assert (await rig.http.post(AT_BARSTOW, content=PROFILE, headers=unverified)).status_code == 401
        await rig.http.post("/api/subscription/confirm", headers=user)

        typo = await rig.http.post(f"{AT_BARSTOW}&name=b7.csv", content=PROFILE + b"5,9\n", headers=user)
        assert (typo.status_code, typo.json()["detail"].startswith("b7.csv, line 5")) == (422, True)
        assert "latitude" in (await rig.http.post("/api/boreholes", content=PROFILE, headers=user)).text

        before = await barstow_mmi(rig)
        hole = (await rig.http.post(AT_BARSTOW, content=PROFILE, headers=user)).json()
        assert (hole["state"], hole["vs30"]) == ("pending", pytest.approx(30 / (5 / 150 + 10 / 180 + 15 / 200), 1e-3))
        assert await barstow_mmi(rig) == before
        assert (await rig.http.post(f"/api/boreholes/{hole['id']}/approve", headers=user)).status_code == 401
        assert (await rig.post(f"/api/boreholes/{hole['id']}/approve")).json()["decided_by"] == "duty"
        assert (soft := await barstow_mmi(rig)) > before
        path = (await rig.http.post("/api/scenarios", json=SCENARIO)).headers["Location"]
        assert (await rig.get(f"{path}/point", at="Barstow"))["vs30"] == hole["vs30"]

    async with running(tmp_path, with_mail(box)) as rig:
        assert await barstow_mmi(rig) == soft
        await rig.post(f"/api/boreholes/{hole['id']}/reject")
        assert await barstow_mmi(rig) == before
        assert [hole["state"] for hole in (await rig.get("/api/boreholes"))["boreholes"]] == ["rejected"]
        assert (await rig.post("/api/boreholes/99/approve")).status_code == 404

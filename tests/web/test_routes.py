import io
from xml.etree import ElementTree

import obspy
from prometheus_client.parser import text_string_to_metric_families
from twilio.request_validator import RequestValidator

from tests.support import twilio
from tests.support.service import AS_OPERATOR, OPERATOR, RIDGECREST, quake, running, until
from tests.support.webhooks import SECRET

ATOM, CAP = "{http://www.w3.org/2005/Atom}", "{urn:oasis:names:tc:emergency:cap:1.2}"


async def test_status_and_metrics_follow_the_stations(rig, ridgecrest):
    assert (await rig.get("/status"))["state"] == "blind"
    await rig.play(ridgecrest, until=ridgecrest.event.time - 1)
    await until(lambda: rig.health.state == "ok")
    rig.node.tick()
    reply = await rig.http.get("/status")
    assert {station["id"]: station["state"] for station in reply.json()["stations"]} == dict.fromkeys(
        ("CI.CCC", "CI.CLC", "CI.TOW2"), "ok"
    )
    assert reply.json()["broker"]["state"] == "ok"
    assert rig.machine.broker.password not in reply.text
    families = text_string_to_metric_families((await rig.http.get("/metrics")).text)
    samples = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert (samples["eew_state", "ok"], samples["eew_station_up", "CI.CLC"]) == (1, 1)
    assert samples["eew_step_seconds_count",] > 50


async def test_events_can_be_chosen_and_exported(rig):
    real = (await rig.post("/api/events", quake())).json()
    drill = (await rig.post("/api/events", quake(status="exercise"))).json()

    async def ids(**choice):
        return [event["id"] for event in (await rig.get("/api/events", **choice))["events"]]

    assert await ids() == [drill["id"], real["id"]]
    assert await ids(limit=1) == await ids(status="exercise") == [drill["id"]]
    assert await ids(since="2100-01-01") == await ids(before="2000-01-01T00:00:00Z") == []
    assert await ids(since="2000-01-01", status="actual") == [real["id"]]
    assert (await rig.http.get("/api/events?limit=0")).status_code == 422
    assert (await rig.http.get("/api/events?since=soon")).status_code == 422

    detail = await rig.get(f"/api/events/{real['id']}")
    assert len(detail["forecasts"]) == 13
    assert "Los Angeles" in [alert["target"] for alert in detail["alerts"]]
    for route in ("/api/events", f"/api/events/{real['id']}"):
        (feature,) = (await rig.get(f"{route}.geojson"))["features"]
        assert (feature["geometry"]["coordinates"], feature["properties"]["mag"]) == ([-117.6, 35.77, 8], 7.1)
        (event,) = obspy.read_events(io.BytesIO((await rig.http.get(f"{route}.xml")).content), "QUAKEML")
        assert event.preferred_magnitude().mag == 7.1


async def test_the_atom_feed_leads_to_cap_messages(rig):
    await rig.post("/api/events", quake())
    await rig.drain()
    (entry,) = ElementTree.fromstring((await rig.http.get("/api/cap.atom")).content).findall(f"{ATOM}entry")
    message = await rig.http.get(entry.find(f"{ATOM}link").get("href"))
    assert message.headers["Content-Type"] == "application/cap+xml"
    assert ElementTree.fromstring(message.content).findtext(f"{CAP}status") == "Actual"
    assert b"<entry" not in (await rig.http.get("/api/cap.atom?status=exercise")).content
    assert (await rig.http.get("/api/cap/nothing.xml")).status_code == 404


async def test_recipients_are_added_listed_and_removed_without_showing_secrets(rig, hooks, monkeypatch):
    valve = {"name": "plant/valve 7", "channel": "mqtt", "targets": ["Trona"]}
    assert (await rig.post("/api/recipients", valve)).status_code == 201
    assert (await rig.post("/api/recipients", valve)).status_code == 409
    monkeypatch.setenv("A_SECRET", "of-the-service")
    for fields, words in [
        (hooks.recipient("inside", secret=[]), "private"),
        (hooks.recipient("copycat", secret="env:A_SECRET"), "env:"),
        (valve | {"name": "lost", "targets": ["Tronna"]}, "did you mean 'Trona'"),
    ]:
        reply = await rig.post("/api/recipients", fields)
        assert (reply.status_code, words in reply.json()["detail"]) == (422, True)
    listed = await rig.get("/api/recipients")
    assert {one["name"]: one["source"] for one in listed["recipients"]}["plant/valve 7"] == "api"
    assert SECRET not in str(listed)
    assert (await rig.post("/api/recipients/plant/valve 7/unblock")).status_code == 204
    codes = [
        (await rig.http.delete(f"/api/recipients/{name}", headers=AS_OPERATOR)).status_code
        for name in ("plant%2Fvalve%207", "plant%2Fvalve%207", "real")
    ]
    assert codes == [204, 404, 409]
    actions = [entry["action"] for entry in (await rig.get("/api/audit"))["entries"]]
    assert actions == ["remove recipient", "unblock recipient", "add recipient"]


async def test_only_signed_twilio_callbacks_count(tmp_path):
    public = "https://eew.example.org/api/twilio"
    async with twilio.Twilio() as sms:
        phone = {"name": "phone", "channel": "sms", "address": "+16615550100"}
        settings = RIDGECREST | OPERATOR | {"twilio": sms.settings | {"callback_url": public}, "recipient": [phone]}
        async with running(tmp_path, settings) as rig:
            event_id = (await rig.post("/api/events", quake())).json()["id"]
            await rig.drain()
            form = {"MessageSid": sms.texts[0]["sid"], "MessageStatus": "delivered", "ErrorCode": ""}
            signature = RequestValidator(twilio.TOKEN).compute_signature(public, form)
            for headers, code, outcome in [({}, 403, "sent"), ({"X-Twilio-Signature": signature}, 200, "delivered")]:
                assert (await rig.http.post("/api/twilio", data=form, headers=headers)).status_code == code
                assert (await rig.get(f"/api/events/{event_id}/deliveries"))["recipients"][0]["outcome"] == outcome


async def test_openapi_describes_every_reply_and_no_page_needs_the_internet(rig):
    document = await rig.get("/openapi.json")
    for path, methods in document["paths"].items():
        for operation in methods.values():
            for reply in operation["responses"].values():
                for kind, content in reply.get("content", {}).items():
                    assert "json" not in kind or "$ref" in content["schema"], path
    assert "origin_time" in document["components"]["schemas"]["Earthquake"]["required"]
    assert [(await rig.http.get(page)).status_code for page in ("/docs", "/redoc")] == [404, 404]

import json
import time

from eew.times import iso
from tests.support.service import AS_OPERATOR, OPERATOR, RIDGECREST, quake, running, until


def kinds(hooks, name):
    return [post.json["kind"] for post in hooks.at(name)]


async def test_broadcast_cancel_report_and_audit(rig, hooks):
    body = quake()
    planned = (await rig.post("/api/events/preview", body)).json()
    assert {line["recipient"] for line in planned["recipients"]} == {"real", "drills"}
    assert await rig.events() == []

    reply = await rig.post("/api/events", body)
    event_id = reply.json()["id"]
    assert (reply.status_code, reply.headers["Location"]) == (201, f"/api/events/{event_id}")
    assert planned["event_id"] == event_id
    (post,) = await until(lambda: hooks.at("real"))
    assert (post.json["event_id"], post.json["status"], post.json["magnitude"]) == (event_id, "actual", 7.1)

    again = await rig.post("/api/events", body)
    assert (again.status_code, again.json()["id"]) == (200, event_id)

    assert (await rig.post(f"/api/events/{event_id}/cancel", {"reason": "a quarry blast"})).status_code == 200
    await until(lambda: kinds(hooks, "real") == ["warning", "cancel"])
    assert (await rig.post("/api/events", body)).status_code == 409
    (event,) = await rig.events()
    assert (event["state"], event["reason"]) == ("cancelled", "a quarry blast")
    assert (await rig.get("/status"))["open_events"] == []

    report = await rig.get(f"/api/events/{event_id}/deliveries")
    assert {line["recipient"]: line["outcome"] for line in report["recipients"]} == {"real": "sent", "drills": "sent"}
    entries = (await rig.get("/api/audit"))["entries"]
    assert [(e["actor"], e["action"], e["detail"]["event_id"]) for e in entries] == [
        ("duty", "cancel", event_id),
        ("duty", "broadcast", event_id),
    ]


async def test_drills_reach_only_those_who_opted_in(rig, hooks):
    source = {key: value for key, value in quake().items() if key not in ("status", "origin_time")}
    assert (await rig.post("/api/drills", source | {"status": "actual"})).status_code == 422
    assert (await rig.post("/api/drills", source)).json()["status"] == "exercise"
    assert (await rig.post("/api/events", quake(status="exercise", magnitude=7))).json()["id"].startswith("exercise-")
    await until(lambda: len(hooks.at("drills")) == 2)
    await rig.drain()
    assert {post.json["status"] for post in hooks.at("drills")} == {"exercise"}
    assert not hooks.at("real")


async def test_what_cannot_be_an_earthquake_now_is_refused(rig):
    now = time.time()
    faults = [
        ({"magnitude": float("nan")}, "magnitude"),
        ({"latitude": float("inf")}, "latitude"),
        ({"latitude": 117.6}, "latitude: Input should be less than or equal to 90"),
        ({"magnitude": 71}, "magnitude"),
        ({"magnitude": True}, "magnitude"),
        ({"depth_km": -11}, "depth_km"),
        ({"origin_time": iso(now + 3600)}, "in the future"),
        ({"origin_time": iso(now - 3600)}, "more than 10 minutes ago"),
        ({"origin_time": "0001-01-01T00:00:00+23:00"}, "more than 10 minutes ago"),
        ({"origin_time": "yesterday"}, "ISO 8601"),
        ({"origin_time": now}, "ISO 8601"),
        ({"status": "test"}, "status"),
        ({"status": None}, "status"),
        ({"staus": "exercise"}, "staus"),
        ({"status": "\ud800"}, "status"),
    ]
    headers = AS_OPERATOR | {"Content-Type": "application/json"}
    bodies = [(json.dumps(quake(**changes)), words) for changes, words in faults]
    for body, words in [*bodies, ("{", "JSON object"), ("[]", "JSON object"), ("", "JSON object")]:
        reply = await rig.http.post("/api/events", content=body, headers=headers)
        assert reply.status_code == 422, body
        assert words in reply.json()["detail"]
    assert await rig.events() == []
    assert (await rig.post("/api/events", quake())).status_code == 201, "mistakes must not use up the rate limit"


async def test_an_unknown_event_is_404(rig):
    assert (await rig.post("/api/events/nothing/cancel")).status_code == 404
    for route in ("nothing", "nothing.xml", "nothing.geojson", "nothing/deliveries"):
        assert (await rig.http.get(f"/api/events/{route}", headers=AS_OPERATOR)).status_code == 404


async def test_a_cancelled_detection_stays_cancelled(rig, hooks, ridgecrest):
    cancelled = []

    async def cancel_once_warned(_):
        await rig.drain()
        if hooks.at("real") and not cancelled:
            cancelled.append(hooks.at("real")[0].json["event_id"])
            await rig.post(f"/api/events/{cancelled[0]}/cancel")

    await rig.play(ridgecrest, until=ridgecrest.event.time + 12, each=cancel_once_warned)
    assert kinds(hooks, "real") == ["warning", "cancel"]
    assert (await rig.get(f"/api/events/{cancelled[0]}"))["state"] == "cancelled"
    assert cancelled[0] not in rig.service.events.open


async def test_a_broadcast_ends_by_itself_and_is_not_repeated_after_a_restart(tmp_path):
    body = quake(origin_time=iso(time.time() - 450), magnitude=5)
    async with running(tmp_path, RIDGECREST | OPERATOR) as rig:
        assert (await rig.post("/api/events", body)).status_code == 201
        await until(lambda: not rig.service.events.open)
        assert (await rig.events())[0]["state"] == "ended"
    async with running(tmp_path, RIDGECREST | OPERATOR) as rig:
        assert (await rig.post("/api/events", body)).status_code == 409


async def test_a_broadcast_needs_no_content_type_and_may_be_above_sea_level(rig):
    for magnitude, claimed in ((6, {}), (7, {"Content-Type": "application/x-www-form-urlencoded"})):
        body = json.dumps(quake(depth_km=-1.2, magnitude=magnitude))
        reply = await rig.http.post("/api/events", content=body, headers=AS_OPERATOR | claimed)
        assert (reply.status_code, reply.json()["depth_km"]) == (201, 0)


async def test_a_rehearsal_refuses_a_real_broadcast_and_still_sends_an_exercise(rig, hooks):
    rig.service.exercise = True
    reply = await rig.post("/api/events", quake())
    assert (reply.status_code, "only exercises" in reply.text) == (409, True)
    assert (await rig.post("/api/events", quake(status="exercise"))).status_code == 201
    assert {post.json["status"] for post in await until(lambda: hooks.posts)} == {"exercise"}

import pytest
from fastapi import HTTPException

from eew.web.limits import MAX_BODY_BYTES, MAX_PUBLIC_BODY_BYTES, RateLimit
from tests.support.service import AS_OPERATOR, OPERATOR, RIDGECREST, TOKEN, quake, running

PUBLIC_POSTS = {
    "/api/twilio",
    "/api/scenarios",
    "/api/places/describe",
    "/api/subscriptions",
    "/api/subscription",
    "/api/subscription/confirm",
}
UPLOAD = "post", "/api/boreholes"
"""Open to verified users too."""
PRIVATE_GETS = {"/api/audit", "/api/recipients", "/api/operator", "/api/boreholes", "/api/events/{event_id}/deliveries"}


async def operator_routes(rig):
    paths = (await rig.get("/openapi.json"))["paths"]
    routes = [(method, path) for path, methods in paths.items() for method in methods if (method, path) != UPLOAD]
    return [(m, path) for m, path in routes if path in PRIVATE_GETS or (m != "get" and path not in PUBLIC_POSTS)]


async def test_with_no_credential_every_operator_route_is_closed(tmp_path, monkeypatch):
    monkeypatch.setenv("EEW_OPERATOR_TOKEN", " ")
    async with running(tmp_path, RIDGECREST) as rig:
        routes = await operator_routes(rig)
        assert len(routes) >= 11
        for method, path in routes:
            for headers in ({}, {"Authorization": "Bearer"}, AS_OPERATOR):
                assert (await rig.http.request(method, path, json=quake(), headers=headers)).status_code == 403


async def test_every_operator_route_needs_the_token(rig):
    for method, path in await operator_routes(rig):
        reply = await rig.http.request(method, path, json=quake())
        assert (reply.status_code, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert await rig.events() == []


async def test_the_token_in_the_environment_is_an_operator(tmp_path, monkeypatch):
    monkeypatch.setenv("EEW_OPERATOR_TOKEN", TOKEN)
    async with running(tmp_path, RIDGECREST) as rig:
        assert (await rig.post("/api/events", quake())).status_code == 201
        assert (await rig.get("/api/audit"))["entries"][0]["actor"] == "operator"


async def test_wrong_tokens_are_slowed_and_audited_but_lock_no_operator_out(rig, caplog):
    wrong = {"Authorization": "Bearer mistyped-é".encode()}
    codes = [(await rig.http.post("/api/events", json=quake(), headers=wrong)).status_code for _ in range(30)]
    assert codes[:10] == [401] * 10
    assert 429 in codes
    assert (await rig.post("/api/events", quake())).status_code == 201
    audit = await rig.get("/api/audit")
    assert audit["entries"][-1]["action"] == "wrong token"
    assert "mistyped" not in str(audit) + caplog.text


async def test_broadcasts_are_rate_limited_and_cancelling_still_works(rig):
    replies = [await rig.post("/api/events", quake(magnitude=2 + n / 100)) for n in range(25)]
    assert [reply.status_code for reply in replies[:10]] == [201] * 10
    refused = next(reply for reply in replies if reply.status_code == 429)
    assert int(refused.headers["Retry-After"]) >= 1
    assert (await rig.post(f"/api/events/{replies[0].json()['id']}/cancel")).status_code == 200


async def test_bodies_are_bounded_whether_or_not_their_length_is_announced(rig):
    async def unannounced():
        yield b" " * MAX_BODY_BYTES
        yield b" "

    headers = AS_OPERATOR | {"Content-Type": "application/json"}
    for content in (b" " * (MAX_BODY_BYTES + 1), unannounced()):
        assert (await rig.http.post("/api/events", content=content, headers=headers)).status_code == 413


async def test_the_public_is_refused_by_size_and_rate_before_anything_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr("eew.web.limits.PUBLIC_BODIES_A_MINUTE", 3)
    too_large, as_json = b"{" * (MAX_PUBLIC_BODY_BYTES + 1), {"Content-Type": "application/json"}
    async with running(tmp_path, RIDGECREST | OPERATOR) as rig:

        async def code(content, route="/api/places/describe", **headers):
            return (await rig.http.post(route, content=content, headers=as_json | headers)).status_code

        assert await code(too_large) == await code(too_large, "/api/events", Authorization="Bearer mistyped") == 413
        assert [await code(b"{") for _ in range(4)] == [422, 422, 422, 429]
        assert await code(too_large, "/api/events", **AS_OPERATOR) == 422


async def test_a_page_of_recipients_costs_only_that_page(rig, monkeypatch):
    roster, described = rig.service.notifier.roster, []
    real = roster.describe
    monkeypatch.setattr(roster, "describe", lambda member: described.append(member) or real(member))
    page = await rig.get("/api/recipients", offset=1, limit=1)
    assert (page["total"], [one["name"] for one in page["recipients"]], len(described)) == (2, ["drills"], 1)


def test_a_limit_refills_and_keeps_keys_apart():
    now = [0.0]
    limit = RateLimit(2, "tries", lambda: now[0])
    limit.spend("a")
    limit.spend("a")
    limit.spend("b")
    with pytest.raises(HTTPException, match="try again in 30 s"):
        limit.spend("a")
    now[0] = 30
    limit.spend("a")

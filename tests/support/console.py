"""What the tests of the console share."""

import json
import re
import time
from contextlib import asynccontextmanager

from eew.service.events import publish_update
from tests.support.service import OPERATOR, RIDGECREST, until
from tests.support.updates import update

PUBLIC_URL = "https://eew.example.org"
PROFILE = b"thickness_m,vs_m_s\n5,150\n10,180\n15,200\n"
SCENARIO = {"latitude": 35.77, "longitude": -117.6, "depth_km": 8, "magnitude": 6.0}


def with_mail(mailbox, **more):
    public = {"smtp": mailbox.settings, "http": {"public_url": PUBLIC_URL}, "subscriptions": {"enabled": True}}
    return RIDGECREST | OPERATOR | public | more


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def text_of(mail):
    return mail.get_body().get_content()


async def key_sent_to(mailbox, address):
    mails = await until(lambda: mailbox.to(address))
    return re.search(rf"{re.escape(PUBLIC_URL)}/#/subscription/([\w-]+)", text_of(mails[-1]))[1]


async def subscribed(rig, mailbox, address, target, **more):
    """The key of a new, confirmed subscription."""
    reply = await rig.http.post("/api/subscriptions", json={"address": address, "target": target, **more})
    assert reply.status_code == 202, reply.text
    key = await key_sent_to(mailbox, address)
    assert (await rig.http.post("/api/subscription/confirm", headers=bearer(key))).json()["state"] == "confirmed"
    return key


def detect(rig, revised):
    """Publish a synthetic update as if the engine had found it."""
    publish_update(rig.node.bus, revised, "actual", unbroken_since=0.0)


def synthetic(event_id, target, revision=1, *, state="active", magnitude=6.4, **shaking):
    source = {"event_id": event_id, "magnitude": magnitude}
    return update(revision, now=time.time(), places={target: shaking}, state=state, source=source)


@asynccontextmanager
async def listening(rig, route="/api/live"):
    """Gives ``await hear(kind)``, the data of the next server-sent event of that kind."""
    async with rig.http.stream("GET", route) as reply:
        assert reply.headers["content-type"].startswith("text/event-stream")
        lines = reply.aiter_lines()

        async def hear(kind):
            async for line in lines:
                if line == f"event: {kind}":
                    return json.loads((await anext(lines)).removeprefix("data: "))
            raise AssertionError("the stream ended")

        yield hear

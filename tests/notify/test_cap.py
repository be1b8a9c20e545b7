"""CAP documents, as webhooks and in the feed."""

import re

import pytest
from lxml import etree

from eew.eta.types import Target
from tests.support.updates import ATHENS, PATRAS, update

SPACES = {"c": "urn:oasis:names:tc:emergency:cap:1.2", "a": "http://www.w3.org/2005/Atom"}


@pytest.fixture
def valid(shared):
    schema = etree.XMLSchema(file=str(shared / "reference/CAP-v1.2.xsd"))

    def parse(xml):
        schema.assertValid(document := etree.fromstring(xml))
        return document

    return parse


def text(document, path):
    return document.findtext(re.sub(r"(\w+)", r"c:\1", path), namespaces=SPACES)


def assert_chain(documents):
    triples = [",".join(text(each, tag) for tag in ("sender", "identifier", "sent")) for each in documents]
    assert len(set(triples)) == len(triples)
    for n, document in enumerate(documents):
        assert (text(document, "references") or "").split() == triples[:n]
        assert text(document, "sent").endswith("-00:00")


async def feed(notifier, status="actual"):
    links = etree.fromstring(await notifier.cap_feed("http://127.0.0.1/cap", status)).xpath("//@href")
    return [await notifier.cap_document(re.fullmatch(r".*/cap/(.*)\.xml", link)[1]) for link in reversed(links)]


async def test_webhook_and_feed_carry_valid_update_and_cancel_chains(notifying, receiver, valid):
    odd = Target("<A & B>\x01", 1, 2)
    async with notifying(receiver.recipient(format="cap"), alerts={"language": "el"}) as notifier:
        for revision, mmi in enumerate((6.2, 6.3, 8.4), 1):
            notifier.publish(update(revision, places={ATHENS: {"mmi": mmi}, PATRAS: {}, odd: {"mmi": 3}}), "actual")
            assert await notifier.drain(60)
        await notifier.cancel("quake", "a <blast>")
        assert await notifier.drain(60)
        listed = [valid(xml) for xml in await feed(notifier)]
        assert await notifier.cap_document("no such") is None
    posted = [valid(post.body) for post in receiver.posts]
    assert all(post.is_signed() and post.headers["Content-Type"] == "application/cap+xml" for post in receiver.posts)
    assert [text(document, "msgType") for document in posted] == ["Alert", "Update", "Update", "Cancel"]
    assert [text(document, "msgType") for document in listed] == ["Alert", "Update", "Cancel"]
    assert_chain(posted)
    assert_chain(listed)
    bands = [
        [text(info, tag) for tag in ("language", "severity", "area/areaDesc")]
        for info in posted[2].findall("c:info", SPACES)
    ]
    assert bands[:3] == [["el", "Extreme", "Athens"], ["el", "Severe", "Patras"], ["el", "Minor", "<A & B> "]]
    assert [band[0] for band in bands[3:]] == ["en"] * 3
    assert text(posted[-1], "note") == "a <blast>"


async def test_exercise_is_marked_and_has_a_feed_of_its_own(notifying, valid):
    async with notifying(alerts={"unknown_size": True}) as notifier:
        notifier.publish(update(mmi=None, source={"magnitude": None}), "exercise")
        assert await notifier.drain(60)
        assert await feed(notifier) == []
        [document] = map(valid, await feed(notifier, "exercise"))
    assert (text(document, "status"), text(document, "note")) == ("Exercise", "Exercise exercise-quake")
    assert text(document, "info/headline").startswith("EXERCISE")
    assert text(document, "info/severity") == "Unknown"


async def test_past_earthquake_and_notice_are_valid_too(notifying, receiver, valid):
    async with notifying(receiver.recipient(format="cap", operator=True)) as notifier:
        notifier.publish(update(lead_s=-100), "actual")
        assert await notifier.drain(60)
        notifier.notice("eew is blind", "No station is live.")
        assert await notifier.drain(60)
    past, notice = (valid(post.body) for post in receiver.posts)
    assert (text(past, "info/urgency"), text(notice, "status")) == ("Past", "System")

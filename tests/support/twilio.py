"""A stand-in for the part of Twilio's API that eew uses."""

import base64
from collections import defaultdict, deque

from aiohttp import web

from tests.support.webhooks import HANG, LoopbackServer

ACCOUNT, TOKEN, SENDER = "AC" + "0" * 32, "12345", "+15005550006"


class Twilio(LoopbackServer):
    """``texts`` holds the forms that were accepted, each with its ``sid``; ``requests`` holds all.

    A number is answered with ``script[number]`` in turn, then ``always[number]``: (status, error code) or ``HANG``.
    """

    def __init__(self):
        super().__init__()
        self.requests = []
        self.texts = []
        self.script = defaultdict(deque)
        self.always = {}

    @property
    def settings(self):
        return {"account_sid": ACCOUNT, "auth_token": TOKEN, "sender": SENDER, "base_url": self.url("")}

    def to(self, number):
        return [text["Body"] for text in self.texts if text["To"] == number]

    async def handle(self, request):
        if request.headers.get("Authorization") != "Basic " + base64.b64encode(f"{ACCOUNT}:{TOKEN}".encode()).decode():
            return _error(401, 20003)
        if request.path == f"/2010-04-01/Accounts/{ACCOUNT}.json":
            return web.json_response({"sid": ACCOUNT, "status": "active", "type": "Full"})
        if (request.method, request.path) != ("POST", f"/2010-04-01/Accounts/{ACCOUNT}/Messages.json"):
            return _error(404, 20404)
        form = dict(await request.post())
        self.requests.append(form)
        number = form["To"]
        answer = self.script[number].popleft() if self.script[number] else self.always.get(number)
        if answer == HANG:
            await self.release.wait()
            return _error(500, 20500)
        if answer:
            return _error(*answer)
        self.texts.append(form | {"sid": f"SM{len(self.texts):032x}"})
        return web.json_response({"sid": self.texts[-1]["sid"], "status": "queued", "to": number}, status=201)


def _error(status, code):
    return web.json_response({"code": code, "message": "refused by the stand-in", "status": status}, status=status)

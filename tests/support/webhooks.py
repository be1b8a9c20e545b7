"""An HTTP receiver on loopback that checks signatures with the Standard Webhooks reference library."""

import asyncio
import base64
import json
from collections import defaultdict, deque
from dataclasses import dataclass

from aiohttp import web
from standardwebhooks import Webhook, WebhookVerificationError

SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()
HANG = "hang"


@dataclass
class Post:
    path: str
    headers: object
    body: bytes
    status: object
    peer: tuple

    @property
    def json(self):
        return json.loads(self.body)

    def is_signed(self, secret=SECRET):
        try:
            Webhook(secret).verify(self.body, dict(self.headers), json_parse=False)
        except WebhookVerificationError:
            return False
        return True


class LoopbackServer:
    """An async context manager that passes every request to ``handle``."""

    def __init__(self, ssl_context=None):
        self._ssl = ssl_context
        self.release = asyncio.Event()

    async def __aenter__(self):
        self._runner = web.ServerRunner(web.Server(self.handle, access_log=None), shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0, ssl_context=self._ssl, backlog=2048).start()
        self.port = self._runner.addresses[0][1]
        return self

    async def __aexit__(self, *_):
        self.release.set()
        await self._runner.cleanup()

    def url(self, path="hook"):
        return f"{'https' if self._ssl else 'http'}://127.0.0.1:{self.port}/{path}"


class Receiver(LoopbackServer):
    """Keeps every POST. A path answers with ``script[path]`` in turn, then ``always[path]``, by default 204.

    An answer is a status, a status with headers, or ``HANG``, which waits for ``release``.
    """

    def __init__(self, ssl_context=None):
        super().__init__(ssl_context)
        self.posts = []
        self.probes = []
        self.script = defaultdict(deque)
        self.always = {}

    async def handle(self, request):
        path, peer = request.path[1:], request.transport.get_extra_info("peername")
        if request.method != "POST":
            self.probes.append(peer)
            return web.Response(status=404, text="not found")
        answer = self.script[path].popleft() if self.script[path] else self.always.get(path, 204)
        status, headers = answer if isinstance(answer, tuple) else (answer, None)
        self.posts.append(Post(path, request.headers, await request.read(), status, peer))
        if status == HANG:
            await self.release.wait()
        return web.Response(status=204 if status == HANG else status, headers=headers)

    def at(self, path="hook"):
        return [post for post in self.posts if post.path == path]

    def recipient(self, name="hook", **fields):
        """The settings of a recipient at the path ``name``."""
        return {"name": name, "channel": "webhook", "address": self.url(name), "secret": SECRET} | fields

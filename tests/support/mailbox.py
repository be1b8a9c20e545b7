"""A real SMTP server (aiosmtpd) on loopback, in the test's own event loop."""

import asyncio
import email
import email.policy
from collections import defaultdict, deque

from aiosmtpd.smtp import SMTP, AuthResult

from tests.support.webhooks import HANG


class Mailbox:
    """An async context manager. ``mails`` holds (accepted addresses, parsed message).

    RCPT for an address is answered with ``script[address]`` in turn, then ``always[address]``: a reply or ``HANG``.
    With ``ssl_context`` it demands STARTTLS, and with ``login`` (name, password) that too.
    """

    def __init__(self, ssl_context=None, login=None):
        self.mails = []
        self.asked = []
        self.connections = []
        self.script = defaultdict(deque)
        self.always = {}
        self._ssl = ssl_context
        self._login = login

    @property
    def settings(self):
        return {"host": "127.0.0.1", "port": self.port, "sender": "eew@example.org"}

    def to(self, address):
        return [message for addresses, message in self.mails if address in addresses]

    async def __aenter__(self):
        self._server = await asyncio.get_running_loop().create_server(self._connection, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.drop_connections()
        await asyncio.sleep(0)

    def drop_connections(self):
        for connection in self.connections:
            if connection.transport:
                connection.transport.close()

    def _connection(self):
        tls = {"tls_context": self._ssl, "require_starttls": bool(self._ssl)}
        login = {"authenticator": self._authenticate, "auth_required": True} if self._login else {}
        self.connections.append(SMTP(self, hostname="localhost", **tls, **login))
        return self.connections[-1]

    def _authenticate(self, server, session, envelope, mechanism, data):
        return AuthResult(success=(data.login.decode(), data.password.decode()) == self._login, handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        self.asked.append(address)
        answer = self.script[address].popleft() if self.script[address] else self.always.get(address)
        if answer == HANG:
            await asyncio.Event().wait()
        if not answer:
            envelope.rcpt_tos.append(address)
        return answer or "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.mails.append((envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=email.policy.default)))
        return "250 OK"

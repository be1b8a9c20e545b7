"""What all channels share."""

import os
import ssl
from abc import ABC, abstractmethod

from eew.notify.messages import Message, Notice
from eew.notify.plan import Member
from eew.notify.tls import tls_context as tls_context


class DeliveryError(Exception):
    """A message did not get through. The text holds no secret, and no URL, since a URL may be one."""

    def __init__(
        self,
        cause: str,
        *,
        permanent: bool = False,
        unanswered: bool = False,
        block: bool = False,
        retry_after_s: float = 0,
    ) -> None:
        super().__init__(" ".join(cause.split())[:300])
        self.permanent = permanent or block
        self.unanswered = unanswered
        """The message may have arrived all the same."""
        self.block = block
        """The address asked never to be sent to again."""
        self.retry_after_s = retry_after_s


class Channel(ABC):
    """The numbers tell a :class:`~eew.notify.lanes.Lane` how hard it may push."""

    timeout_s = 5.0
    window = 256
    """Sends under way at once, not counting those older than ``patience_s``."""
    patience_s = 0.25
    ceiling = 1024
    """Sends under way at once, all told."""
    burst = 4
    """Sends started in one turn of the event loop."""
    down: str | None = None
    """Why the channel is known not to work, if it is."""

    async def open(self) -> None:  # noqa: B027
        """Get ready to send. A server that is down is no error."""

    async def close(self) -> None:  # noqa: B027
        """Let go of connections."""

    async def ready(self) -> None:  # noqa: B027
        """Wait until the service will take another message."""

    @abstractmethod
    async def send(self, member: Member, message: Message | Notice) -> str | None:
        """Send once, and return the provider's id for the message if it gives one. Raises :class:`DeliveryError`."""


def describe(error: BaseException) -> str:
    """A network fault in a few words."""
    cause = getattr(error, "certificate_error", None) or getattr(error, "os_error", None) or error
    if isinstance(cause, ssl.SSLCertVerificationError):
        return f"the server's certificate is not trusted ({cause.verify_message}); see ca_file"
    if isinstance(cause, ConnectionError) and cause.errno:
        return os.strerror(cause.errno).lower()
    return getattr(cause, "strerror", None) or type(cause).__name__

"""A connection to an MQTT broker, as the service and a facility's listener both make it."""

import logging
import random
import socket
import ssl

import aiomqtt

from eew.notify.settings import MqttSettings
from eew.notify.tls import tls_context

_client_log = logging.getLogger("aiomqtt")
_client_log.setLevel(logging.CRITICAL)  # It repeats, at every try, what is said once here.

TIMEOUT_S = 5.0
KEEPALIVE_S = 5
MISSED_BEATS = 3


def broker_tls(settings: MqttSettings) -> ssl.SSLContext | None:
    """The TLS context that the settings ask for."""
    return tls_context(settings.ca_file, settings.cert_file, settings.key_file) if settings.tls else None


def make_client(
    settings: MqttSettings,
    tls: ssl.SSLContext | None,
    identifier: str,
    will: aiomqtt.Will | None = None,
    *,
    session: bool = False,
) -> aiomqtt.Client:
    """A client for one connection. With ``session`` (3.1.1 only), the broker queues for it while it is away."""
    client = aiomqtt.Client(
        settings.host,
        settings.port,
        username=settings.username,
        password=settings.password.get_secret_value() if settings.password else None,
        identifier=identifier,
        protocol=aiomqtt.ProtocolVersion.V5 if settings.version == "5" else aiomqtt.ProtocolVersion.V311,
        will=will,
        clean_session=False if session else None,
        tls_context=tls,
        timeout=TIMEOUT_S,
        keepalive=KEEPALIVE_S,
        logger=_client_log,
        max_queued_incoming_messages=10_000,
        max_inflight_messages=0,  # The lanes limit them; a second queue here would put a trigger behind alerts.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    client.pending_calls_threshold = 10_000
    return client


def reconnect_wait_s(failures: int) -> float:
    """Short, because every second without the broker is a second without triggers."""
    return min(0.1 * 2.0 ** min(failures, 5), 1.0) * random.uniform(0.5, 1)

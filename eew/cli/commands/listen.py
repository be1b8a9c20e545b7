"""``eew listen``."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eew.errors import UserError

if TYPE_CHECKING:
    from eew.notify.listener import Listener


def _command(text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="COMMAND", help=text)  # type: ignore[no-any-return]


def _is_host(text: str) -> bool:
    """Not a URL or ``host:port``, which would be tried for ever. An IPv6 address has several colons."""
    try:
        return (
            0 < len(text.encode("idna")) <= 200 and not re.search(r"[\s/\x00-\x1f\x7f]", text) and text.count(":") != 1
        )
    except UnicodeError:
        return False


def _chance(text: str | None, min_mmi: float) -> float | None:
    from eew.notify.settings import chance

    if text is None:
        return None
    if not min_mmi:
        raise UserError("--min-chance needs --min-mmi, the intensity that must be so likely")
    try:
        return chance(text)
    except ValueError as error:
        raise UserError(f"--min-chance: {error}") from None


def listen(
    key: Annotated[
        list[str],
        typer.Option(envvar="EEW_PUBLIC_KEY", help="The service's public key, from `eew key`. May be repeated."),
    ],
    recipient: Annotated[str | None, typer.Option(help="Act on this facility's shutdown trigger.")] = None,
    target: Annotated[str | None, typer.Option(help="Act on the public alerts for this place instead.")] = None,
    min_mmi: Annotated[float, typer.Option(min=0, max=12, help="Ignore weaker shaking than this.")] = 0,
    min_chance: Annotated[
        str | None,
        typer.Option(metavar="P", help="Act when --min-mmi is this likely; by default as the trigger does, or 0.2."),
    ] = None,
    run: Annotated[str | None, _command("Run once per earthquake; without it, the terminal's bell rings.")] = None,
    on_cancel: Annotated[str | None, _command("Run when an earthquake that was acted on is cancelled.")] = None,
    on_lost: Annotated[str | None, _command("Run when the heartbeat is lost or the service is blind.")] = None,
    on_restored: Annotated[str | None, _command("Run when the service is back.")] = None,
    on_drill: Annotated[str | None, _command("Run for an exercise; implies --exercises.")] = None,
    exercises: Annotated[bool, typer.Option("--exercises", help="Show exercises. They never start --run.")] = False,
    state: Annotated[Path | None, typer.Option(help="A file that remembers, across restarts, what was done.")] = None,
    session: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="A name, unique to this listener, under which the broker keeps what it misses."
        ),
    ] = None,
    silence_s: Annotated[
        float | None, typer.Option(min=0.1, help="Silence that counts as a lost heartbeat; by default three beats.")
    ] = None,
    host: Annotated[str, typer.Option(help="The MQTT broker.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, help="Its port.")] = 1883,
    username: Annotated[str | None, typer.Option(help="The password is read from EEW_MQTT_PASSWORD.")] = None,
    tls: Annotated[bool, typer.Option("--tls", help="Connect with TLS.")] = False,
    ca_file: Annotated[Path | None, typer.Option(help="Certificates to trust; implies --tls.")] = None,
    cert_file: Annotated[Path | None, typer.Option(help="A client certificate with its key; implies --tls.")] = None,
) -> None:
    """Wait for signed warnings by MQTT, and run a command or sound an alarm."""
    import asyncio

    from pydantic import SecretStr

    from eew.notify.listener import Actions, Listener
    from eew.notify.screening import Screen
    from eew.notify.settings import MqttSettings
    from eew.notify.signing import parse_public

    if bool(recipient) == bool(target):
        raise UserError("give either --recipient, for a facility's shutdown trigger, or --target, for a place's alerts")
    if not _is_host(host):
        raise UserError("--host must be the broker's name or address alone, such as broker.example.org; see --port")
    password = os.environ.get("EEW_MQTT_PASSWORD")
    broker = MqttSettings(
        host=host,
        port=port,
        username=username,
        password=SecretStr(password) if password else None,
        tls=tls or bool(ca_file or cert_file),
        ca_file=ca_file,
        cert_file=cert_file,
    )
    keys = [parse_public(text) for text in key]
    screen = Screen(keys, recipient or None, target or None, min_mmi, exercises or bool(on_drill))
    screen.min_chance = _chance(min_chance, min_mmi)
    actions = Actions(run, on_drill, on_cancel, on_lost, on_restored)
    asyncio.run(_until_stopped(Listener(broker, screen, actions, state, silence_s, session)))


async def _until_stopped(listener: "Listener") -> None:
    import asyncio
    import contextlib
    import signal

    task = asyncio.create_task(listener.run())
    for number in (signal.SIGINT, signal.SIGTERM):
        with contextlib.suppress(NotImplementedError):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with contextlib.suppress(asyncio.CancelledError):
        await task


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(listen)

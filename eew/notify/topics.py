"""MQTT topics. Everything that belongs to an exercise lies under ``eew/exercise/``."""

from urllib.parse import quote

HEARTBEAT = "eew/heartbeat"
_SPECIAL = frozenset("/+#%*>$")


def level(name: str) -> str:
    """A name as one topic level: ``Athens`` and ``Αθήνα`` unchanged, ``Los Angeles`` as ``Los%20Angeles``.

    Whatever MQTT or NATS gives a meaning to is percent-encoded, so two names never share a topic.
    """
    text = "".join(c if _is_plain(c) else quote(c, safe="", errors="surrogatepass") for c in name)
    # NATS writes a dot as two slashes, which it cannot tell from the slash beside them.
    text = "%2E" + text[1:] if text.startswith(".") else text
    return text[:-1] + "%2E" if text.endswith(".") else text


def _is_plain(character: str) -> bool:
    return character.isprintable() and not character.isspace() and character not in _SPECIAL


def for_status(topic: str, status: str) -> str:
    """The topic itself for an actual alert, and its twin under ``eew/exercise/`` for anything else."""
    return topic if status == "actual" else f"eew/exercise/{topic.removeprefix('eew/')}"


def alert_topic(target: str, status: str = "actual") -> str:
    """Where every revision for a target is published."""
    return for_status(f"eew/alert/{level(target)}", status)


def shutdown_topic(recipient: str, status: str = "actual") -> str:
    """Where a facility's trigger is published, and nothing else."""
    return for_status(f"eew/shutdown/{level(recipient)}", status)


def cancel_topic(recipient: str, status: str = "actual") -> str:
    """Where a trigger is withdrawn: apart, because a plain controller trips on anything on its shutdown topic."""
    return for_status(f"eew/cancel/{level(recipient)}", status)


def notice_topic(recipient: str) -> str:
    """Where an operator's machine hears of the service's health."""
    return f"eew/notice/{level(recipient)}"


def check_extra_topic(topic: str) -> str:
    """A topic of the user's own choosing. Raises ``ValueError``."""
    if not all(part and all(c == "%" or _is_plain(c) for c in part) for part in topic.split("/")):
        raise ValueError(f"{topic!r} is not an MQTT topic such as plant/valve: no spaces, wildcards or empty levels")
    if topic.startswith("eew/") and not topic.startswith("eew/shutdown/"):
        raise ValueError(f"{topic!r}: within eew/, a trigger can only go under eew/shutdown/")
    return topic

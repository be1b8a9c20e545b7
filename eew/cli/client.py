"""Calls a running service's API for the operator's commands."""

import http.client
import json
import os
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from eew.cli.options import find_config
from eew.errors import UserError
from eew.service import ports
from eew.tables.text import read_text
from eew.tokens import TOKEN_FILE, read_token

TOKEN_VARIABLE = "EEW_OPERATOR_TOKEN"
_TIMEOUT_S = 30


class Client:
    """It follows no redirect and uses no proxy, either of which would hand the token to someone else."""

    def __init__(self, url: str | None, config: Path | None) -> None:
        self._config = find_config(config)
        self.url = (url or _configured_url(self._config)).rstrip("/")
        try:
            self._parts = urlsplit(self.url)
            usable = self._parts.scheme in ("http", "https") and self._parts.hostname and self._parts.port != 0
        except ValueError:
            usable = False
        if not usable or not self.url.isascii() or "@" in self.url:
            raise UserError("--url must be an address such as http://127.0.0.1:8000")

    def call(self, route: str, body: dict[str, object] | None = None) -> Any:
        """An operator's GET or, with a body, POST. Returns the JSON of the reply; raises ``UserError``."""
        token = os.environ.get(TOKEN_VARIABLE, "").strip() or self._token_beside_config()
        if not (token and token.isascii() and token.isprintable()):
            raise UserError(f"set {TOKEN_VARIABLE} to your operator's token, which eew init wrote in {TOKEN_FILE}")
        try:
            return json.loads(self.fetch(route, body, {"Authorization": f"Bearer {token}"}))
        except ValueError:
            raise UserError(f"{self.url} does not answer as an eew service does; check --url") from None

    def _token_beside_config(self) -> str | None:
        """It belongs to the service of that configuration, and is sent to no other address."""
        if self._config is None or not os.path.lexists(path := self._config.with_name(TOKEN_FILE)):
            return None
        return read_token(path) if self.url == _configured_url(self._config) else None

    def fetch(self, route: str, body: dict[str, object] | None = None, headers: dict[str, str] | None = None) -> bytes:
        """The bytes of a successful reply."""
        kind = http.client.HTTPSConnection if self._parts.scheme == "https" else http.client.HTTPConnection
        method, data = ("GET", None) if body is None else ("POST", json.dumps(body))
        try:
            connection = kind(self._parts.netloc, timeout=_TIMEOUT_S)
            connection.request(
                method, self._parts.path + route, data, {"Content-Type": "application/json", **(headers or {})}
            )
            with connection.getresponse() as reply:
                content = reply.read()
            connection.close()
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "strerror", None) or error
            raise UserError(f"no answer from {self.url} ({cause}); is eew serve running there? See --url") from None
        if reply.status >= 300:
            raise UserError(f"refused: {_detail(content) or f'{self.url} answered {reply.status} {reply.reason}'}")
        return content


def _detail(content: bytes) -> str | None:
    try:
        return str(json.loads(content)["detail"])
    except (ValueError, KeyError, TypeError):
        return None


def _configured_url(path: Path | None) -> str:
    """Reads ``[http]`` alone: an operator's shell lacks the secrets that the rest of the file may need."""
    from eew.tomlfile import parse_toml

    try:
        settings = parse_toml(read_text(path), path).get("http", {}) if path else {}
        host, port = str(settings.get("host", "127.0.0.1")), int(settings.get("port", 8000))
    except (ValueError, TypeError, AttributeError):
        raise UserError(f"{path}: its [http] cannot be read; eew check says why, and --url does without it") from None
    return f"http://{ports.address(ports.reachable(host), port)}"

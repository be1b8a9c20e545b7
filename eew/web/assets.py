"""The console's files, from memory: compressed once, and revalidated at each load so that an upgrade shows at once."""

import gzip
import json
from dataclasses import dataclass
from functools import cache
from hashlib import blake2s
from pathlib import Path
from urllib.parse import urlsplit

from fastapi import Request, Response
from xstatic.pkg import leaflet

from eew.atlas import web as atlas

STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".json": "application/json",
    ".geojson": "application/geo+json",
    ".webmanifest": "application/manifest+json",
    ".svg": "image/svg+xml",
    ".png": "image/png",
}


@dataclass(frozen=True, slots=True)
class Asset:
    """One file, ready to send."""

    media_type: str
    data: bytes
    packed: bytes
    tag: str

    def reply(self, request: Request, **headers: str) -> Response:
        """With 304 if the browser has it."""
        headers |= {"ETag": self.tag, "Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff"}
        headers["Vary"] = "Accept-Encoding"
        if self.tag in request.headers.get("if-none-match", ""):
            return Response(status_code=304, headers=headers)
        if accepts_gzip(request):
            return Response(self.packed, 200, headers | {"Content-Encoding": "gzip"}, self.media_type)
        return Response(self.data, 200, headers, self.media_type)


def accepts_gzip(request: Request) -> bool:
    """As every browser does, but not curl."""
    return "gzip" in request.headers.get("accept-encoding", "")


@cache
def files() -> dict[str, Path]:
    """By the path under ``/static/``. Nothing else on the disk can be asked for."""
    ours = {path.relative_to(STATIC).as_posix(): path for path in STATIC.rglob("*") if path.suffix in _TYPES}
    theirs = {f"leaflet/{name}": Path(leaflet.BASE_DIR) / name for name in ("leaflet.js", "leaflet.css")}
    return ours | theirs | {f"atlas/{name}": atlas.STATIC / name for name in ("world.geojson", "cities.json")}


@cache
def load(name: str) -> Asset:
    """One of :func:`files`. It reads the disk the first time."""
    path = files()[name]
    data = path.read_bytes()
    if name == "offline.js":
        # A browser installs it anew whenever its text changes, and so whenever any file does.
        tags = {f"static/{other}": load(other).tag for other in sorted(files()) if other not in (name, "index.html")}
        data = f"const FILES = {json.dumps({'./': load('index.html').tag, **tags})};\n".encode() + data
    return Asset(_TYPES[path.suffix], data, gzip.compress(data, 6), f'W/"{blake2s(data, digest_size=8).hexdigest()}"')


def policy(tiles: str | None) -> str:
    """The Content-Security-Policy: nothing inline and nothing from elsewhere, but for the tiles that were asked for."""
    parts = urlsplit(tiles or "")
    pictures = f" {parts.scheme}://{parts.netloc.replace('{s}', '*')}" if tiles else ""
    own = "; ".join(f"{kind}-src 'self'" for kind in ("script", "style", "connect", "manifest", "worker"))
    closed = "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    return f"{closed}; {own}; img-src 'self' data:{pictures}"

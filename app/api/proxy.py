"""Undoes what a reverse proxy does to a request, so that all behind it see the real client and the plain path."""

import re
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address
from urllib.parse import quote, unquote, urlsplit
from urllib.request import parse_http_list

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.services.links import ROOT_PATH, checked_root_path
from app.services.operations.keys import is_loopback
from app.services.settings import Settings, proxy_networks

_OWN_PATH = re.compile(r"/(v1|static)/.+|/docs(/assets/.+)?|/(healthz|readyz|metrics|openapi\.json)")
_HOST = re.compile(r"([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?")
_PAIR = re.compile(r'([A-Za-z]+)=(?:"([^"]*)"|([^;\s]*))')
_WITH_PORT = re.compile(r"\[(.+)\](?::[\w.-]+)?|([^:]+):[\w.-]+")
_REDIRECTS = (307, 308)


@dataclass(frozen=True, slots=True)
class Arrival:
    """What the service needs to know of a request as it came, while it has no keys."""

    local: bool
    """The peer is on loopback, and so is every client that a header names, believed or not."""
    host: str


def _listed(headers: Headers, name: str) -> list[str]:
    return [part.strip() for line in headers.getlist(name) for part in line.split(",") if part.strip()]


def _hops(headers: Headers) -> list[dict[str, str]]:
    """The elements of RFC 7239's `Forwarded`, the nearest proxy's last."""
    elements = []
    for line in headers.getlist("forwarded"):
        # A quote that a client left open must not swallow what a proxy has added.
        elements += line.split(",") if line.count('"') % 2 or "\\" in line else parse_http_list(line)
    return [{name.lower(): quoted or bare for name, quoted, bare in _PAIR.findall(e)} for e in elements]


def _address(node: str) -> IPv4Address | IPv6Address | None:
    """None for `unknown`, and for a name that hides the client."""
    parts = _WITH_PORT.fullmatch(node)
    try:
        address = ip_address((parts[1] or parts[2]) if parts else node)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def _without_prefix(path: str, prefix: str) -> str:
    """Some proxies take the prefix off, and some leave it."""
    if not prefix or not f"{path}/".startswith(f"{prefix}/"):
        return path
    rest = path.removeprefix(prefix) or "/"
    # Under the prefix /v1, the path /v1/runs has lost it already.
    return path if _OWN_PATH.fullmatch(path) and not _OWN_PATH.fullmatch(rest) else rest


class BehindProxy:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._root_path = app, settings.root_path
        self._proxies = proxy_networks(settings.trusted_proxies)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        headers, peer = Headers(scope=scope), (scope.get("client") or ("",))[0]
        hops, clients = _hops(headers), _listed(headers, "x-forwarded-for")
        named = [*clients, *_listed(headers, "x-real-ip"), *(hop["for"] for hop in hops if "for" in hop)]
        local = is_loopback(peer) and all(is_loopback(str(_address(node))) for node in named)
        prefix = self._root_path or quote(scope.get("root_path", "").rstrip("/"))
        # With no root_path, the permissions and the router cannot read one path in two ways.
        scope = {**scope, "root_path": "", "arrival": Arrival(local, headers.get("host", ""))}
        if self._trusts(peer):
            self._believe(scope, headers, clients, hops)
            prefix = prefix or _forwarded_prefix(headers)
        if (path := _without_prefix(scope["path"], unquote(prefix))) != scope["path"]:
            raw = (scope.get("raw_path") or b"").split(b"/")[prefix.count("/") + 1 :]
            scope["path"], scope["raw_path"] = path, b"/" + b"/".join(raw)

        async def redirecting(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] in _REDIRECTS:
                # The router writes these itself, for a slash too many, and knows of no prefix.
                answer = MutableHeaders(scope=message)
                if (url := urlsplit(answer.get("location", ""))).netloc:
                    answer["location"] = url._replace(path=prefix + url.path).geturl()
            await send(message)

        before = ROOT_PATH.set(prefix)
        try:
            return await self._app(scope, receive, redirecting if prefix else send)
        finally:
            ROOT_PATH.reset(before)

    def _trusts(self, node: str) -> bool:
        if self._proxies is None:
            return True
        address = _address(node)
        return address is not None and any(address in network for network in self._proxies)

    def _first_untrusted(self, nodes: list[str]) -> int:
        """Counted from the service outwards: whatever stands before that one, the client may have made up."""
        return next((n for n in reversed(range(len(nodes))) if not self._trusts(nodes[n])), 0)

    def _believe(
        self, scope: Scope, headers: Headers, clients: list[str], hops: list[dict[str, str]]
    ) -> None:
        told = dict(hops[self._first_untrusted([hop.get("for", "") for hop in hops])]) if hops else {}
        if clients:
            told["for"] = clients[self._first_untrusted(clients)]
        for name in ("proto", "host"):
            if values := _listed(headers, f"x-forwarded-{name}"):
                told[name] = values[-1]
        if "for" in told:
            scope["client"] = (str(_address(told["for"]) or "unknown"), 0)
        if (scheme := told.get("proto", "").lower()) in ("http", "https"):
            scope["scheme"] = scheme
        if _HOST.fullmatch(host := told.get("host", "")):
            others = [header for header in scope["headers"] if header[0] != b"host"]
            scope["headers"] = [(b"host", host.encode()), *others]


def _forwarded_prefix(headers: Headers) -> str:
    try:
        return checked_root_path("".join(_listed(headers, "x-forwarded-prefix")[-1:]))
    except ValueError:
        return ""

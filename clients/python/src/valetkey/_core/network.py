"""A TCP connection to the broker, through the proxy that the environment names."""

import re
import socket
from base64 import b64encode
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from urllib.parse import SplitResult, unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

from .io import ANSWER_DEADLINE

USER_AGENT = "valetkey/0.1.0"
"""Some firewalls refuse a request that names Python's own library."""
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|::1")


def proxy_for(url: str, *, has_token: bool) -> str | None:
    parts = urlsplit(url)
    if proxy_bypass(parts.netloc) or proxy_bypass(parts.hostname or ""):
        return None
    proxies = getproxies()
    if parts.scheme in ("https", "wss"):
        return proxies.get("https")
    if has_token:
        # The proxy would see it, so it must be one that was named for plain text, and be needed.
        return None if _LOOPBACK.fullmatch(parts.hostname or "") else proxies.get("http")
    # A WebSocket needs a tunnel, which is what a proxy for HTTPS makes.
    return proxies.get("http", proxies.get("https"))


def connect(url: str, proxy: str | None) -> socket.socket:
    """If the proxy will not connect, this goes direct: many a broker is on a network that the proxy cannot see."""
    parts = urlsplit(url)
    host, port = parts.hostname or "", parts.port or (443 if parts.scheme in ("https", "wss") else 80)
    if not proxy:
        return _direct(host, port)
    try:
        return _tunnel(urlsplit(proxy if "://" in proxy else f"http://{proxy}"), host, port)
    except (OSError, HTTPException) as error:
        by_proxy = str(error)
    except ValueError:
        # The error would quote the URL, which may hold a password.
        by_proxy = "its URL must look like http://USER:PASSWORD@HOST:PORT"
    try:
        return _direct(host, port)
    except OSError as error:
        raise OSError(f"through the proxy: {by_proxy}; and without it: {error}") from error


def _direct(host: str, port: int) -> socket.socket:
    connection = socket.create_connection((host, port), ANSWER_DEADLINE)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    return connection


def _tunnel(proxy: SplitResult, host: str, port: int) -> socket.socket:
    if proxy.scheme != "http" or not proxy.hostname:
        raise ValueError
    headers = {"User-Agent": USER_AGENT}
    if proxy.username is not None:
        credentials = f"{unquote(proxy.username)}:{unquote(proxy.password or '')}"
        headers["Proxy-Authorization"] = f"Basic {b64encode(credentials.encode()).decode()}"
    with closing(HTTPConnection(proxy.hostname, proxy.port or 80, timeout=ANSWER_DEADLINE)) as tunnel:
        tunnel.set_tunnel(host, port, headers)
        tunnel.connect()
        connection: socket.socket = tunnel.sock.dup()
        return connection

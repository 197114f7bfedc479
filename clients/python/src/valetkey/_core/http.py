"""Calls with a bearer token, and the routes under /auth/."""

import re
import ssl
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import urlsplit

from . import network
from .codec import canonical, message, outcome, refusal, request
from .errors import NeverSent, Refusal, UnexpectedAnswer, Unreachable, ValetkeyError
from .io import Io
from .values import Json

_URL = re.compile(r"(?:http|ws)(s?)://([^@?#\s]+?)(?:/rpc)?/*")


def origin_of(url: str) -> str:
    """`url` without a last /rpc or /, in HTTP. Either scheme may be given."""
    match = _URL.fullmatch(url)
    if not match:
        raise ValueError("the broker's URL must look like http://127.0.0.1:8000")
    return f"http{match[1]}://{match[2]}"


def bearer(token: str) -> str:
    # Otherwise http.client would quote it in an error.
    if not isinstance(token, str) or not re.fullmatch(r"[ -~]+", token.strip()):
        raise ValueError("the token is empty, or has a character that no header can hold")
    return f"Bearer {token.strip()}"


async def post(io: Io, url: str, token: str, method: str, params: Json) -> Any:
    headers = {"Content-Type": "application/json", "Authorization": bearer(token)}
    call = request(1, method, canonical(params)).encode()
    status, body = await io.run_blocking(lambda: _exchange("POST", url, call, headers))
    if status not in (200, 413):
        raise failure(url, status)
    return outcome(message(body))


async def get(io: Io, url: str) -> Json:
    status, body = await io.run_blocking(lambda: _exchange("GET", url, None, {}))
    if status == 200:
        return message(body)
    if b'"reason"' not in body:
        raise failure(url, status)
    data = message(body)
    raise refusal(data.pop("error", ""), status, data)


def failure(url: str, status: int) -> ValetkeyError:
    if status == 401:
        return Refusal("the token or the login is missing, wrong or no longer good", "unauthenticated", 3000)
    return (Unreachable if status == 429 or status >= 500 else UnexpectedAnswer)(f"{url} answered with HTTP {status}")


def _exchange(verb: str, url: str, body: bytes | None, headers: dict[str, str]) -> tuple[int, bytes]:
    """It follows no redirect, which would take the token along."""
    parts = urlsplit(url)
    target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    with closing(HTTPConnection(parts.netloc)) as connection:
        try:
            connection.sock = network.connect(url, network.proxy_for(url, has_token="Authorization" in headers))
            if parts.scheme == "https":
                connection.sock = ssl.create_default_context().wrap_socket(
                    connection.sock, server_hostname=parts.hostname
                )
        except OSError as error:
            raise NeverSent(f"cannot reach the broker at {url}: {error}") from error
        try:
            connection.request(verb, target, body, {"Host": parts.netloc, "User-Agent": network.USER_AGENT, **headers})
            with connection.getresponse() as response:
                return response.status, response.read()
        except (OSError, HTTPException) as error:
            raise Unreachable(f"cannot reach the broker at {url}: {error}") from error

"""Calls with a bearer token, and the routes under /auth/."""

import re
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import HTTPRedirectHandler, ProxyHandler, Request, build_opener

from .codec import canonical, message, outcome, refusal, request
from .errors import Refusal, UnexpectedAnswer, Unreachable, ValetkeyError
from .io import ANSWER_DEADLINE, Io
from .values import Json

_URL = re.compile(r"(?:http|ws)(s?)://([^@?#\s]+?)(?:/rpc)?/*")


class _NoRedirects(HTTPRedirectHandler):
    """urllib would take the token along."""

    def redirect_request(self, *_: Any) -> None:
        return None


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
    asked = Request(url, request(1, method, canonical(params)).encode(), headers)
    status, body = await io.run_blocking(lambda: _exchange(asked))
    if status not in (200, 413):
        raise failure(url, status)
    return outcome(message(body))


async def get(io: Io, url: str) -> Json:
    status, body = await io.run_blocking(lambda: _exchange(Request(url)))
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


def _exchange(asked: Request) -> tuple[int, bytes]:
    try:
        try:
            response = build_opener(ProxyHandler({}), _NoRedirects).open(asked, timeout=ANSWER_DEADLINE)
        except HTTPError as error:
            response = error
        with response:
            return response.status, response.read()
    except (OSError, HTTPException) as error:
        raise Unreachable(f"cannot reach the broker at {asked.full_url}: {error}") from error

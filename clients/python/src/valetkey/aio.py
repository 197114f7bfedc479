"""The client for asyncio. It has the same names as `valetkey`, and its calls are awaited."""

from collections.abc import Awaitable, Callable, Generator
from typing import Any

from . import wire
from ._asyncio_io import AsyncioIo
from ._core import admin
from ._core.agent import Agent
from ._core.broker import Broker, open_broker
from ._core.errors import InDoubt, NotAccepted, Refusal, UnexpectedAnswer, Unreachable, ValetkeyError
from ._core.reader import Reader
from ._core.retry import DEFAULT_PATIENCE
from ._core.signing import SignedCall, Signer
from ._core.streams import Stream

__all__ = [
    "Admin",
    "Agent",
    "Broker",
    "InDoubt",
    "NotAccepted",
    "Reader",
    "Refusal",
    "SignedCall",
    "Signer",
    "Stream",
    "UnexpectedAnswer",
    "Unreachable",
    "ValetkeyError",
    "connect",
    "wire",
]


class _Connecting:
    def __init__(self, open: Callable[[], Awaitable[Broker]]) -> None:
        self._open = open

    def __await__(self) -> Generator[Any, None, Broker]:
        return self._open().__await__()

    async def __aenter__(self) -> Broker:
        self._broker = await self
        return self._broker

    async def __aexit__(self, *_: object) -> None:
        await self._broker.close()


def connect(
    url: str,
    *,
    patience: float = DEFAULT_PATIENCE,
    login: Signer | None = None,
    login_wallet: str | None = None,
    token: str | None = None,
) -> _Connecting:
    """As `valetkey.connect`. Await it, or use it in `async with`."""
    return _Connecting(lambda: open_broker(url, patience, login, login_wallet, token, AsyncioIo()))


class Admin(admin.Admin):
    """The operator's client. `url` is like http://127.0.0.1:8001."""

    def __init__(self, url: str, token: str, *, patience: float = DEFAULT_PATIENCE) -> None:
        super().__init__(url, token, patience, AsyncioIo())

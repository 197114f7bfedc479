import asyncio
import inspect
import os
import socket
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from websockets.asyncio.client import ClientConnection, connect
from websockets.protocol import State

from ._core import network
from ._core.io import ANSWER_DEADLINE
from ._core.sockets import SETTINGS, as_unreachable

T = TypeVar("T")


@dataclass(frozen=True)
class Loop:
    """The one that is running."""

    process: int = field(default_factory=os.getpid)
    loop: asyncio.AbstractEventLoop = field(default_factory=asyncio.get_running_loop)

    @property
    def is_gone(self) -> bool:
        # After a fork, the parent's sockets stay as they are: whatever closed one would close it for the parent too.
        return self.process == os.getpid() and self.loop.is_closed()


class AsyncioSocket:
    def __init__(self, connection: ClientConnection, url: str) -> None:
        self._connection = connection
        self._url = url
        self._home = Loop()
        self.lifetime = self._live()

    async def _live(self) -> AsyncGenerator[None, None]:
        """`asyncio.run` closes the generators that are left when it ends. Later, nothing could close the socket."""
        try:
            yield
        finally:
            if os.getpid() == self._home.process and self._connection.state is not State.CLOSED:
                self._connection.transport.abort()
                await self._connection.wait_closed()

    @property
    def is_open(self) -> bool:
        return self._connection.state is State.OPEN

    async def send(self, text: str) -> None:
        with as_unreachable(self._url):
            async with asyncio.timeout(ANSWER_DEADLINE):
                await self._connection.send(text)

    async def receive(self, seconds: float) -> str | bytes | None:
        with as_unreachable(self._url):
            try:
                async with asyncio.timeout(seconds):
                    return await self._connection.recv()
            except TimeoutError:
                return None

    async def close(self) -> None:
        if Loop() == self._home:
            await self._connection.close()
            # Another task may be closing it already.
            with suppress(RuntimeError):
                await self.lifetime.aclose()


async def _connect_by_proxy(url: str, proxy: str) -> socket.socket:
    connecting = asyncio.get_running_loop().run_in_executor(None, network.connect, url, proxy)
    try:
        return await asyncio.shield(connecting)
    except asyncio.CancelledError:
        # The thread goes on.
        connecting.add_done_callback(_close_unwanted)
        raise


def _close_unwanted(connecting: asyncio.Future[socket.socket]) -> None:
    if not connecting.cancelled() and not connecting.exception():
        connecting.result().close()


class AsyncioIo:
    def here(self) -> Loop:
        return Loop()

    async def open_socket(self, url: str, query: str, headers: dict[str, str]) -> AsyncioSocket:
        proxy = network.proxy_for(url, has_token="Authorization" in headers)
        with as_unreachable(url):
            # Given a socket, the library follows no redirect.
            route: dict[str, Any] = {"sock": await _connect_by_proxy(url, proxy)} if proxy else {}
            connection = await connect(url + query, additional_headers=headers, **route, **SETTINGS)
        opened = AsyncioSocket(connection, url)
        await anext(opened.lifetime)
        return opened

    async def run_blocking(self, work: Callable[[], T]) -> T:
        return await asyncio.to_thread(work)

    async def resolve(self, value: T | Awaitable[T]) -> T:
        return await value if inspect.isawaitable(value) else value

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    def lock(self) -> asyncio.Lock:
        return asyncio.Lock()

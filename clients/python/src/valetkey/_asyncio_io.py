import asyncio
import inspect
from collections.abc import Awaitable, Callable
from typing import TypeVar

from websockets.asyncio.client import ClientConnection, connect
from websockets.protocol import State

from ._core.io import ANSWER_DEADLINE
from ._core.sockets import SETTINGS, as_unreachable

T = TypeVar("T")


class AsyncioSocket:
    def __init__(self, connection: ClientConnection, url: str) -> None:
        self._connection = connection
        self._url = url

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
        await self._connection.close()


class AsyncioIo:
    async def open_socket(self, url: str, query: str, headers: dict[str, str]) -> AsyncioSocket:
        with as_unreachable(url):
            return AsyncioSocket(await connect(url + query, additional_headers=headers, **SETTINGS), url)

    async def run_blocking(self, work: Callable[[], T]) -> T:
        return await asyncio.to_thread(work)

    async def resolve(self, value: T | Awaitable[T]) -> T:
        return await value if inspect.isawaitable(value) else value

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    def lock(self) -> asyncio.Lock:
        return asyncio.Lock()

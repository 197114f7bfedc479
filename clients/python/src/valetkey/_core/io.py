"""All that the core needs of the world."""

from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from typing import Protocol, TypeVar

T = TypeVar("T")

ANSWER_DEADLINE = 20.0


class Socket(Protocol):
    """A failure of the connection is an `Unreachable`."""

    @property
    def is_open(self) -> bool: ...

    async def send(self, text: str) -> None: ...

    async def receive(self, seconds: float) -> str | bytes | None:
        """None if nothing came in time."""

    async def close(self) -> None: ...


class Io(Protocol):
    async def open_socket(self, url: str, query: str, headers: dict[str, str]) -> Socket:
        """`query` may hold a signature, so only `url` is ever shown."""

    async def run_blocking(self, work: Callable[[], T]) -> T: ...

    async def resolve(self, value: T | Awaitable[T]) -> T:
        """For a signer, which may be asynchronous."""

    async def sleep(self, seconds: float) -> None: ...

    def lock(self) -> AbstractAsyncContextManager[object]: ...

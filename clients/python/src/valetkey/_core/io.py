"""All that the core needs of the world."""

from collections.abc import Awaitable, Callable, Hashable
from contextlib import AbstractAsyncContextManager
from typing import Generic, Protocol, TypeVar

T = TypeVar("T")

ANSWER_DEADLINE = 20.0


class Place(Hashable, Protocol):
    """A process, or one event loop of it. A socket or a lock works only in the place that made it."""

    @property
    def is_gone(self) -> bool:
        """Whether no code of this process will run there again."""


class Socket(Protocol):
    """A failure of the connection is an `Unreachable`."""

    @property
    def is_open(self) -> bool: ...

    async def send(self, text: str) -> None: ...

    async def receive(self, seconds: float) -> str | bytes | None:
        """None if nothing came in time."""

    async def close(self) -> None:
        """Outside the place that opened it, this sends nothing."""


class Io(Protocol):
    def here(self) -> Place: ...

    async def open_socket(self, url: str, query: str, headers: dict[str, str]) -> Socket:
        """`query` may hold a signature, so only `url` is ever shown."""

    async def run_blocking(self, work: Callable[[], T]) -> T: ...

    async def resolve(self, value: T | Awaitable[T]) -> T:
        """For a signer, which may be asynchronous."""

    async def sleep(self, seconds: float) -> None: ...

    def lock(self) -> AbstractAsyncContextManager[object]: ...


class PerPlace(Generic[T]):
    """One value for each place, so that neither a fork nor another event loop uses what is not its own."""

    def __init__(self, io: Io, make: Callable[[], T]) -> None:
        self._io = io
        self._make = make
        self._values: dict[Place, T] = {}

    def get(self) -> T:
        place = self._io.here()
        if place not in self._values:
            for gone in [it for it in self._values.copy() if it.is_gone]:
                self._values.pop(gone, None)
            self._values.setdefault(place, self._make())
        return self._values[place]

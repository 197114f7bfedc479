import time
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from typing import TypeVar
from weakref import WeakValueDictionary

from .errors import NeverSent
from .io import ANSWER_DEADLINE, Io, PerPlace

T = TypeVar("T")
Lock = AbstractAsyncContextManager[object]


class Turns:
    """Tries at one payment go one at a time, so that a refusal is never judged while another try is on its way."""

    def __init__(self, io: Io) -> None:
        self._io = io
        self._places: PerPlace[tuple[Lock, WeakValueDictionary[str, Lock]]] = PerPlace(
            io, lambda: (io.lock(), WeakValueDictionary())
        )

    async def take(self, name: str, send: Callable[[], Awaitable[T]]) -> T:
        since = time.monotonic()
        async with await self._lock_for(name):
            # Otherwise a silent broker would cost each try in the line its own deadline.
            if time.monotonic() - since >= ANSWER_DEADLINE:
                raise NeverSent("another try at this payment has had no answer")
            return await send()

    async def _lock_for(self, name: str) -> Lock:
        """It is forgotten once nobody holds it or waits for it."""
        looking_up, locks = self._places.get()
        async with looking_up:
            return locks.setdefault(name, self._io.lock())

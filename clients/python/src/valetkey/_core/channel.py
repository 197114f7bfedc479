import itertools
import time
from collections import deque
from typing import Any

from .codec import message, outcome, request
from .errors import Unreachable, ValetkeyError
from .io import ANSWER_DEADLINE, Io, Socket
from .values import Json


class Channel:
    """One WebSocket, for as long as it lasts. Calls on it run side by side.

    It has no task or thread of its own: whoever waits reads, and sets aside what belongs to the others.
    """

    def __init__(self, socket: Socket, url: str, io: Io) -> None:
        self._socket = socket
        self._url = url
        self._reading = io.lock()
        self._numbers = itertools.count(1)
        self._answers: dict[int, Json | None] = {}
        self._events: deque[Json] = deque()
        self._is_closed = False
        self._has_abandoned = False

    @property
    def is_open(self) -> bool:
        return not self._is_closed and self._socket.is_open

    async def call(self, method: str, params: str) -> Any:
        number, deadline = next(self._numbers), time.monotonic() + ANSWER_DEADLINE
        self._answers[number] = None
        try:
            await self._socket.send(request(number, method, params))
            async with self._reading:
                while (answer := self._answers[number]) is None:
                    if not await self._read(deadline - time.monotonic()):
                        raise Unreachable(f"cannot reach the broker at {self._url}: it does not answer")
        except ValetkeyError:
            await self.close()
            raise
        finally:
            self._has_abandoned |= self._answers[number] is None
            del self._answers[number]
        return outcome(answer)

    async def take_events(self, seconds: float) -> list[Json]:
        """All that have come, or none after `seconds`. It fails once the socket is lost."""
        async with self._reading:
            if not self._events:
                await self._read(seconds)
        if not self._events:
            # A socket can die without a word.
            await self.call("ping", "{}")
        return [self._events.popleft() for _ in range(len(self._events))]

    async def drop_events(self) -> None:
        """Those that have come so far. The answer to a ping comes after them."""
        await self.call("ping", "{}")
        self._events.clear()

    async def close(self) -> None:
        self._is_closed = True
        await self._socket.close()

    async def _read(self, seconds: float) -> bool:
        text = await self._socket.receive(max(seconds, 0))
        if text is None:
            return False
        received = message(text)
        number = received.get("id")
        if received.get("method") == "event":
            self._events.append(received["params"]["result"])
        elif number is None and not self._has_abandoned and len(waiting := list(self._answers)) == 1:
            # A message that was too large is refused with no id. That names a call only if there is just one.
            self._answers[waiting[0]] = received
        elif isinstance(number, int) and number in self._answers:
            self._answers[number] = received
        return True

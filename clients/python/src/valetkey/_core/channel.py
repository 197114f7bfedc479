import itertools
import time
from collections import deque
from typing import Any

from ..wire import RequestLimits
from .codec import TOO_LARGE, message, outcome, request
from .doubts import LONGEST_WINDOW_SECS
from .errors import Refusal, Unreachable, ValetkeyError
from .io import ANSWER_DEADLINE, Io, Socket
from .values import Json


class Channel:
    """One WebSocket, for as long as it lasts. Calls on it run side by side.

    It has no task or thread of its own: whoever waits reads, and sets aside what belongs to the others.
    """

    def __init__(self, socket: Socket, url: str, io: Io) -> None:
        self.limits = RequestLimits(message_bytes=256 * 1024, request_window_secs=LONGEST_WINDOW_SECS)
        """Until the broker has told its own, or if it is too old to."""
        self.keeps_events = False
        self._socket = socket
        self._url = url
        self._io = io
        self._place = io.here()
        self._reading = io.lock()
        self._numbers = itertools.count(1)
        self._answers: dict[int, Json | None] = {}
        self._events: deque[Json] = deque()
        self._is_closed = False

    @property
    def is_open(self) -> bool:
        return not self._is_closed and self._socket.is_open

    async def call(self, method: str, params: str) -> Any:
        self._check_place()
        number, deadline = next(self._numbers), time.monotonic() + ANSWER_DEADLINE
        text = request(number, method, params)
        self._check_size(text)
        self._answers[number] = None
        try:
            await self._socket.send(text)
            async with self._reading:
                while (answer := self._answers[number]) is None:
                    if not await self._read(deadline - time.monotonic()):
                        raise Unreachable(f"cannot reach the broker at {self._url}: it does not answer")
        except Exception as error:
            await self.close()
            if isinstance(error, ValetkeyError):
                raise
            # Whatever it is, the call may have been made.
            raise Unreachable(f"lost the broker at {self._url}: {error!r}") from error
        finally:
            del self._answers[number]
        return outcome(answer)

    async def take_events(self, seconds: float) -> list[Json]:
        """All that have come, or none after `seconds`. It fails once the socket is lost."""
        self._check_place()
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

    def _check_place(self) -> None:
        """Two processes that shared a socket would take each other's answers."""
        if self._io.here() != self._place:
            raise Unreachable(f"the socket to {self._url} belongs to another process or event loop")

    def _check_size(self, text: str) -> None:
        """The broker could not say which call it refuses for its size, and may hang up on them all."""
        if (size := len(text.encode())) > (most := self.limits.message_bytes):
            words = f"the call is too large: {size} bytes; the broker reads at most {most}"
            raise Refusal(words, "invalid_message", TOO_LARGE)

    async def _read(self, seconds: float) -> bool:
        text = await self._socket.receive(max(seconds, 0))
        if text is None:
            return False
        received = message(text)
        number = received.get("id")
        if received.get("method") == "event" and self.keeps_events:
            self._events.append(received["params"]["result"])
        elif type(number) is int and number in self._answers:
            self._answers[number] = received
        return True

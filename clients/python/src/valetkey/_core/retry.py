import random
import time
from asyncio import CancelledError
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from .errors import InDoubt, Refusal, UnexpectedAnswer, Unreachable, is_refusal
from .io import Io
from .values import Json

T = TypeVar("T")

DEFAULT_PATIENCE = 60.0
_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 2.0

# The broker gives these only after it has looked the reference up, so no earlier attempt got through.
_SETTLING = (
    "reference_conflict",
    "session_expired",
    "session_revoked",
    "session_replaced",
    "session_paused",
    "scope_denied",
    "recipient_denied",
    "allowance_exceeded",
    "insufficient_funds",
    "hold_resolved",
    "reserves_short",
)


def is_transient(error: Exception) -> bool:
    return isinstance(error, Unreachable) or is_refusal(error, "unavailable", "rate_limited")


class BackOff:
    def __init__(self) -> None:
        self._pause = _FIRST_PAUSE / 2

    def after(self, error: Exception) -> float:
        """It is uneven, so that clients which failed together return apart."""
        self._pause = min(self._pause * 2, _LONGEST_PAUSE)
        asked = error.details.get("retry_after_ms", 0) / 1000 if isinstance(error, Refusal) else 0
        return max(self._pause, asked) + random.uniform(0, self._pause / 2)


class Patience:
    """How long a client goes on trying."""

    def __init__(self, seconds: float, io: Io) -> None:
        if not seconds >= 0:
            raise ValueError("patience must be 0 seconds or more")
        self._seconds = seconds
        self._io = io
        self.is_closed = False

    def check_open(self) -> None:
        if self.is_closed:
            raise Unreachable("the client has been closed")

    async def persist(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Repeats `attempt`, which must be safe to repeat, while it fails for a passing reason."""
        started, back_off = time.monotonic(), BackOff()
        doubt: Exception | None = None
        while True:
            try:
                return await attempt()
            except Exception as error:
                wait, doubt = back_off.after(error), error if isinstance(error, Unreachable) else doubt
                if not is_transient(error) or self.is_closed or time.monotonic() - started + wait > self._seconds:
                    if doubt is None or doubt is error or is_refusal(error, *_SETTLING):
                        raise
                    # A last "nothing was changed" must not hide an earlier attempt that may have got through.
                    raise doubt from error
            await self._io.sleep(wait)


@contextmanager
def under(reference: str, params: Json) -> Iterator[None]:
    """Turns a failure that leaves a payment open into an `InDoubt`."""
    try:
        yield
    except (Unreachable, UnexpectedAnswer) as error:
        raise InDoubt(reference, params, str(error)) from error
    except (CancelledError, KeyboardInterrupt) as interruption:
        # It must stay what it is, or the task would not end.
        interruption.add_note(str(InDoubt(reference, params, "it was interrupted")))
        raise

import random
import time
from asyncio import CancelledError
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from ..wire import AFTER_LOOKUP
from .errors import InDoubt, UnexpectedAnswer, Unreachable, Unsettled, is_refusal, refusal_in
from .io import Io
from .values import Json

T = TypeVar("T")

DEFAULT_PATIENCE = 90.0
"""Long enough for a try that got no answer to go stale, under the usual request window of a minute."""
_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 2.0


def is_transient(error: Exception) -> bool:
    if isinstance(error, Unsettled):
        # It is worth another try if that will settle the doubt, once the earlier try is stale.
        return is_transient(error.refusal) or is_refusal(error.refusal, *AFTER_LOOKUP)
    return isinstance(error, Unreachable) or is_refusal(error, "unavailable", "rate_limited")


class BackOff:
    def __init__(self) -> None:
        self._pause = _FIRST_PAUSE / 2

    def after(self, error: Exception) -> float:
        """It is uneven, so that clients which failed together return apart."""
        self._pause = min(self._pause * 2, _LONGEST_PAUSE)
        refusal = refusal_in(error)
        asked = refusal.details.get("retry_after_ms", 0) / 1000 if refusal and is_transient(refusal) else 0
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

    async def persist(self, send: Callable[[], Awaitable[T]]) -> T:
        """Repeats `send`, which must be safe to repeat, while it fails for a passing reason."""
        started, back_off = time.monotonic(), BackOff()
        doubt: Exception | None = None
        while True:
            try:
                return await send()
            except InDoubt:
                raise
            except Exception as error:
                wait, doubt = back_off.after(error), error if isinstance(error, Unreachable) else doubt
                if not is_transient(error) or self.is_closed or time.monotonic() - started + wait > self._seconds:
                    if doubt is None or doubt is error or is_refusal(error, *AFTER_LOOKUP):
                        raise
                    # A last "nothing was changed" must not hide an earlier try that may have got through.
                    raise doubt from error
            await self._io.sleep(wait)


@contextmanager
def under(reference: str, params: Json, attempt: str | None = None) -> Iterator[None]:
    """Turns a failure that leaves a payment open into an `InDoubt`."""
    try:
        yield
    except (Unreachable, UnexpectedAnswer) as error:
        raise InDoubt(reference, params, str(error), attempt) from error
    except (CancelledError, KeyboardInterrupt) as interruption:
        # It must stay what it is, or the task would not end.
        interruption.add_note(str(InDoubt(reference, params, "it was interrupted")))
        if attempt:
            interruption.add_note(f"its attempt is {attempt!r}")
        raise

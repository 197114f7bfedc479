"""Ending holds once their handlers have run, also while the broker's answers are lost."""

import asyncio
from collections.abc import Callable

from .._core.agent import Agent
from .._core.errors import Refusal
from .._core.link import Link
from .._core.retry import is_transient
from ..wire import HoldInfo

Report = Callable[[str, Exception | None], None]
"""Tells the shop what has gone wrong, and why."""

# How long a buyer's response waits for the broker.
_LONGEST_WAIT = 2.0
_PAUSE = 1.0


class Settlements:
    def __init__(self, agent: Agent, link: Link, report: Report) -> None:
        self._agent = agent
        self._link = link
        self._report = report
        self._open: set[asyncio.Task[Exception | None]] = set()

    async def end(self, hold: HoldInfo, amount: str | None) -> None:
        """Takes `amount` of the hold, or with none releases it.

        It raises only if the broker has refused the amount in time, so that the buyer has certainly not paid. What is
        in doubt goes on being tried after it has returned.
        """
        ending = asyncio.create_task(self._persist(hold, amount))
        self._open.add(ending)
        ending.add_done_callback(self._open.discard)
        await asyncio.wait([ending], timeout=_LONGEST_WAIT)
        if amount is not None and ending.done() and isinstance(refusal := ending.result(), Refusal):
            raise refusal

    async def finish(self) -> None:
        while self._open:
            await asyncio.wait(self._open)

    async def _persist(self, hold: HoldInfo, amount: str | None) -> Exception | None:
        """Gives the last error, if it has given up."""
        while True:
            try:
                await (self._agent.settle_hold(hold.id, amount) if amount else self._agent.release_hold(hold.id))
                return None
            except Exception as error:
                is_refused = isinstance(error, Refusal) and not is_transient(error)
                if (
                    is_refused
                    or self._link.patience.is_closed
                    or hold.expires_at.timestamp() * 1000 <= self._link.now()
                ):
                    verb = "was not" if is_refused else "may not have been"
                    self._report(
                        f"hold {hold.id} {verb} {f'settled for {amount}' if amount else 'released'}: {error}", error
                    )
                    return error
            await asyncio.sleep(_PAUSE)

"""The seller accepts the buyer's hold before the handler runs, and then settles or releases it."""

import asyncio
import inspect
import logging
from collections.abc import Callable, Iterator
from typing import Self

from x402 import x402ResourceServer
from x402.http import PaymentOption
from x402.schemas import AssetAmount

from .._core.agent import Agent
from .._core.errors import ValetkeyError
from .._core.values import Amount, is_same_name
from ._facilitator import Facilitator
from ._market import LONGEST_TIMEOUT_SECONDS, SCHEMES, Market, is_timeout
from ._scheme import Scheme
from ._settlements import Settlements

_log = logging.getLogger("valetkey.x402")


class _Offer(PaymentOption):
    def __iter__(self) -> Iterator[Self]:
        """Where a route is a dict, x402 takes its `accepts` for a list."""
        yield self


class Seller:
    def __init__(self, agent: Agent, market: Market, on_error: Callable[[Exception], object] | None) -> None:
        self._wallet = agent.wallet
        self._market = market
        self._on_error = on_error
        self._reports: set[asyncio.Task[None]] = set()
        self._settlements = Settlements(agent, market.link, self._report)
        self.server = x402ResourceServer(Facilitator(agent, market, self._settlements, self._report))
        """For the middleware."""
        for scheme in SCHEMES:
            self.server.register(market.network, Scheme(scheme, market))

    def exact(self, amount: Amount, asset: str, *, max_timeout_seconds: int = 300) -> PaymentOption:
        """A route's `accepts`, for a fixed price in whole units.

        The handler may take `max_timeout_seconds`. The buyer's money is held for about that long if the shop dies.
        """
        return self._offer("exact", amount, asset, max_timeout_seconds)

    def upto(self, amount: Amount, asset: str, *, max_timeout_seconds: int = 300) -> PaymentOption:
        """A route's `accepts`, for a price that the handler may lower with `set_settlement_overrides`."""
        return self._offer("upto", amount, asset, max_timeout_seconds)

    async def finish(self) -> None:
        """Waits for settlements that are still being tried. Await it before closing the broker."""
        await self._settlements.finish()
        await asyncio.gather(*self._reports)

    def _offer(self, scheme: str, amount: Amount, asset: str, timeout: int) -> PaymentOption:
        if not is_timeout(timeout):
            raise ValueError(f"max_timeout_seconds must be an int from 1 to {LONGEST_TIMEOUT_SECONDS}")
        market = self._market
        price = AssetAmount(asset=market.asset(asset).symbol, amount=str(market.units(amount, asset, "the price")))
        return _Offer(scheme, self._wallet, price, market.network, timeout)

    def _report(self, words: str, cause: Exception | None) -> None:
        if self._on_error is None:
            return _log.error("%s", words, exc_info=cause)
        error = ValetkeyError(words)
        error.__cause__ = cause
        telling = asyncio.create_task(_tell(self._on_error, error))
        self._reports.add(telling)
        telling.add_done_callback(self._reports.discard)
        return None


async def _tell(on_error: Callable[[Exception], object], error: Exception) -> None:
    """A fault in the shop's own reporting must not cost a buyer its response."""
    try:
        if inspect.isawaitable(told := on_error(error)):
            await told
    except Exception:
        _log.exception("on_error has failed to hear that %s", error)


async def seller(agent: Agent, *, on_error: Callable[[Exception], object] | None = None) -> Seller:
    """`agent` is the shop's wallet, or its key with the operation `settle`.

    `on_error` hears what only the shop can put right, such as a hold that could not be settled.
    By default that is logged.
    """
    market = await Market.of(agent)
    await market.link.patience.persist(market.link.features.check_attempts)
    await _check_may_settle(agent)
    return Seller(agent, market, on_error)


async def _check_may_settle(agent: Agent) -> None:
    """Anyone can relay a hold, so a key that cannot settle would find out only after each handler had run."""
    # The broker also refuses this to a key that has ended, or has not named its wallet.
    keys = {key.session_key.lower(): key for key in await agent.keys()}
    address: str | None = agent.address
    while address and not is_same_name(address, agent.wallet):
        key = keys.get(address.lower())
        if not key or "settle" not in key.permissions:
            raise ValueError(f'key {address} cannot settle holds; grant it the scope "settle"')
        address = key.parent

"""The buyer signs a hold for the shop, and sends nothing to the broker."""

import uuid
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from x402 import x402Client
from x402.schemas import PaymentCreatedContext, PaymentRequirements, PaymentResponseContext

from .._core.agent import Agent
from .._core.values import Amount, Json, address, is_same_name
from ._market import LONGEST_TIMEOUT_SECONDS, MARGIN_SECONDS, SCHEMES, Market, is_timeout, read_units


async def buyer(agent: Agent, *, at_most: Mapping[str, Amount]) -> x402Client:
    """Gives a client that pays shops on the agent's broker.

    `at_most` is the most that one call may cost, by asset, as in {"usdc": "2"}. No other asset is paid.
    """
    if not isinstance(at_most, Mapping) or not at_most:
        raise ValueError('the shop names the price, so at_most must name an asset, as in {"usdc": "2"}')
    market = await Market.of(agent)
    caps = {
        market.asset(asset).symbol: market.units(cap, asset, f"at_most[{asset!r}]") for asset, cap in at_most.items()
    }
    purse = _Purse(agent, market, caps)

    client = x402Client(purse.choose)
    # x402's own cap is in dollars, and it stays in force for any other network.
    client.set_spend_controls(
        {"allowed_assets": [{"network": market.network, "asset": it.symbol} for it in market.assets]}
    )
    for scheme in SCHEMES:
        client.register(market.network, _Scheme(scheme))
    return client.on_after_payment_creation(purse.sign).on_payment_response(purse.hear)


@dataclass(frozen=True)
class _Scheme:
    scheme: str

    def create_payment_payload(self, requirements: PaymentRequirements) -> Json:
        """x402 does not await this, so the payload is filled in by a hook."""
        return {}


@dataclass(frozen=True)
class _Purse:
    agent: Agent
    market: Market
    caps: dict[str, int]
    """In each asset's smallest unit."""

    def choose(self, _version: int, offers: list[Any]) -> Any:
        """If no offer will do, the first is refused with its fault named."""
        return next((it for it in offers if it.network != self.market.network or not self._fault_of(it)), offers[0])

    async def sign(self, context: PaymentCreatedContext) -> None:
        offer = context.selected_requirements
        if not isinstance(offer, PaymentRequirements) or offer.network != self.market.network:
            return
        if fault := self._fault_of(offer):
            raise ValueError(f"the shop's offer is not paid: {fault}")
        hold = {
            "payee": address(offer.pay_to, "the shop's payTo"),
            "asset": offer.asset,
            "amount": self.market.whole(int(offer.amount), offer.asset),
            "reference": f"x402-{uuid.uuid4()}",
            "expires_at": self.market.link.now() // 1000 + offer.max_timeout_seconds + MARGIN_SECONDS,
        }
        context.payment_payload.payload.update(asdict(await self.agent.prove("create_hold", hold)))

    async def hear(self, context: PaymentResponseContext) -> None:
        """Nothing else would tell the buyer that its clock has drifted."""
        if context.settle_response and context.settle_response.error_reason in ("stale_timestamp", "hold_too_short"):
            await self.market.link.try_to_learn_time()

    def _fault_of(self, offer: PaymentRequirements) -> str | None:
        """Every part of an offer is a stranger's."""
        asset, broker = offer.asset, self.market.link.address
        if not is_same_name(offer.extra.get("broker"), broker):
            return f"it is for another broker than {broker}"
        if (cap := self.caps.get(asset)) is None:
            return "it is in an asset that at_most does not list"
        if not (units := read_units(offer.amount)):
            return "its amount is no whole number above zero"
        if units > cap:
            return f"it costs {self.market.whole(units, asset)} {asset}, and at_most is {self.market.whole(cap, asset)}"
        if not is_timeout(offer.max_timeout_seconds):
            return f"its maxTimeoutSeconds is not from 1 to {LONGEST_TIMEOUT_SECONDS}"
        return None

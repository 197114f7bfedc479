"""x402's facilitator. It lives in the shop's own process, since only the payee can settle a hold."""

import weakref
from dataclasses import dataclass
from typing import cast
from urllib.parse import unquote, urlsplit

from x402.http.types import HTTPTransportContext
from x402.schemas import (
    PaymentPayload,
    PaymentRequirements,
    SettleContext,
    SettleResponse,
    SupportedKind,
    SupportedResponse,
    VerifyResponse,
)

from .._core.agent import Agent
from .._core.errors import NotAccepted, Refusal
from ..wire import HoldInfo
from ._market import SCHEMES, Market, read_units
from ._settlements import Report, Settlements

PHASE = "valetkeyPhase"
"""x402 does not tell a facilitator which phase it settles, so the scheme adds its context to the payload under this
name. No JSON can forge that."""


@dataclass(frozen=True)
class _Sale:
    hold: HoldInfo
    units: int
    """The hold's amount."""


class Facilitator:
    def __init__(self, agent: Agent, market: Market, settlements: Settlements, report: Report) -> None:
        self._agent = agent
        self._market = market
        self._settlements = settlements
        self._report = report
        # By the identity of the request's own payload. So a request that only repeats another's header can end no hold.
        self._sales: dict[int, _Sale] = {}

    def get_supported(self) -> SupportedResponse:
        kinds = [SupportedKind(x402_version=2, scheme=scheme, network=self._market.network) for scheme in SCHEMES]
        return SupportedResponse(kinds=kinds)

    async def verify(self, payload: PaymentPayload, requirements: PaymentRequirements) -> VerifyResponse:
        """The escrow flow never asks, and nothing short of making the hold could say yes."""
        return VerifyResponse(is_valid=False, invalid_reason="unsupported")

    async def settle(self, payload: PaymentPayload, requirements: PaymentRequirements) -> SettleResponse:
        """It never raises. The buyer learns a refusal's reason and not its figures, which are the payer's business."""
        context = payload.payload.get(PHASE)
        if not isinstance(context, SettleContext):
            return self._failure("malformed")
        try:
            if context.phase == "before-handler":
                return await self._begin(context, requirements)
            return await self._end(context, requirements.amount)
        except (NotAccepted, Refusal) as refusal:
            return self._failure(refusal.reason)
        except Exception as error:
            self._report("a buyer was turned away, though its payment was not refused", error)
            return self._failure("unavailable")

    async def _begin(self, context: SettleContext, terms: PaymentRequirements) -> SettleResponse:
        request, units = context.payment_payload, int(terms.amount)
        accepted = await self._agent.accept_payment(
            request.payload,
            asset=terms.asset,
            amount=self._market.whole(units, terms.asset),
            method="create_hold",
            lasts_for=f"{terms.max_timeout_seconds}s",
        )
        hold = cast(HoldInfo, accepted)
        self._sales[id(request)] = _Sale(hold, units)
        # Another object may come to have the same id.
        weakref.finalize(request, self._sales.pop, id(request), None)
        return self._receipt(hold, units)

    async def _end(self, context: SettleContext, used: str) -> SettleResponse:
        if not (sale := self._sales.pop(id(context.payment_payload), None)):
            return self._failure("hold_ended")
        hold = sale.hold
        asked = sale.units if context.requirements.scheme == "exact" else read_units(used)
        if context.phase == "cancel" or _only_mends_slash(context):
            asked = 0
        if asked is None:
            self._report(f"hold {hold.id} is released: the override {used!r} is no amount in the smallest unit", None)
        taken = min(asked or 0, sale.units)
        await self._settlements.end(hold, self._market.whole(taken, hold.asset) if taken else None)
        return self._receipt(hold, taken)

    def _receipt(self, hold: HoldInfo, units: int) -> SettleResponse:
        network = self._market.network
        return SettleResponse(
            success=True, network=network, transaction=str(hold.id), payer=hold.payer, amount=str(units)
        )

    def _failure(self, reason: str) -> SettleResponse:
        return SettleResponse(success=False, network=self._market.network, transaction="", error_reason=reason)


def _only_mends_slash(context: SettleContext) -> bool:
    """x402 charges for `/report/` as for `/report`, and FastAPI redirects from one to the other and runs no handler.

    A redirect to anywhere else may be the goods, as a signed link is.
    """
    http = context.transport_context
    if not isinstance(http, HTTPTransportContext):
        return False
    headers = http.response_headers or {}
    if "location" not in headers or headers.get("content-length") != "0":
        return False
    asked, target = (urlsplit(unquote(url)) for url in (http.request.adapter.get_url(), headers["location"]))
    is_same_page = target._replace(path=target.path.rstrip("/")) == asked._replace(path=asked.path.rstrip("/"))
    return is_same_page and target.path != asked.path

"""The two schemes, as x402's resource server needs them."""

from collections.abc import Mapping

from x402.interfaces import PaymentFlowConfig
from x402.schemas import AssetAmount, PaymentRequirements, Price, SettleContext, SupportedKind

from ._facilitator import PHASE
from ._market import Market, read_units


class Scheme:
    default_asset_transfer_method = "default"
    payment_flows: Mapping[str, PaymentFlowConfig] = {"default": {"supported": ["escrow"], "default": "escrow"}}

    def __init__(self, scheme: str, market: Market) -> None:
        self.scheme = scheme
        self._market = market

    def parse_price(self, price: Price, network: str) -> AssetAmount:
        if not isinstance(price, AssetAmount) or not read_units(price.amount):
            raise TypeError("take a route's price from the seller's exact or upto")
        return price.model_copy(update={"asset": self._market.asset(price.asset).symbol})

    def get_asset_decimals(self, asset: str, network: str) -> int | None:
        """x402 asks in order to read an override in dollars, which `exact` then ignores."""
        return self._market.asset(asset).decimals if "usd" in asset or self.scheme == "exact" else None

    def enhance_payment_requirements(
        self, requirements: PaymentRequirements, supported_kind: SupportedKind, extensions: list[str]
    ) -> PaymentRequirements:
        return requirements.model_copy(update={"extra": {**requirements.extra, "broker": self._market.link.address}})

    def enrich_settlement_payload(self, context: SettleContext) -> dict[str, SettleContext]:
        return {PHASE: context}

    def settle_on_cancel(self, context: SettleContext) -> object:
        return context.requirements

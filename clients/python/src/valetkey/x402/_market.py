"""What a buyer and a seller both go by."""

import re
from typing import Self

from .._core import values
from .._core.agent import Agent
from .._core.link import Link
from .._core.units import from_units, positive_units
from ..wire import AssetInfo, Assets

SCHEMES = ("exact", "upto")
MARGIN_SECONDS = 30
"""What a hold lasts beyond the shop's `max_timeout_seconds`, for the header's way there."""
LONGEST_TIMEOUT_SECONDS = 3600 - MARGIN_SECONDS
"""So that no hold lasts over an hour."""


def is_timeout(value: object) -> bool:
    return type(value) is int and 1 <= value <= LONGEST_TIMEOUT_SECONDS


def read_units(written: str) -> int | None:
    """x402 writes an amount in the asset's smallest unit. None for any other text."""
    return int(written) if re.fullmatch(r"[0-9]{1,78}", written) else None


class Market:
    """One broker, as an x402 network."""

    def __init__(self, link: Link, assets: list[AssetInfo]) -> None:
        self.link = link
        self.assets = assets
        # CAIP-2 has no room for the whole address.
        self.network = f"valetkey:{link.address[2:34].lower()}"

    @classmethod
    async def of(cls, agent: Agent) -> Self:
        if not isinstance(agent, Agent):
            raise TypeError("give an agent of a broker from valetkey.aio.connect")
        return cls(agent._link, (await agent._link.ask(Assets, "get_assets", {})).assets)

    def asset(self, symbol: str) -> AssetInfo:
        for asset in self.assets:
            if values.is_same_name(symbol, asset.symbol):
                return asset
        raise ValueError(f"the broker has no asset {symbol!r}; it has {', '.join(it.symbol for it in self.assets)}")

    def units(self, amount: values.Amount, symbol: str, name: str) -> int:
        """For an amount in whole units that the program itself gave."""
        return positive_units(values.amount(amount), self.asset(symbol).decimals, name)

    def whole(self, units: int, symbol: str) -> str:
        return from_units(units, self.asset(symbol).decimals)

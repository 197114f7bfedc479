"""The terms of keys and invitations, from the caller's words to what is signed."""

from collections.abc import Iterable, Mapping
from typing import Literal, get_args

from ..wire import Operation, Power
from .values import Amount, Json, address, amount, one_or_more

Allow = Mapping[str, Amount | Iterable[Amount]]
"""Each asset's limits: "100" in all, "100/day" in any day, "10/tx" in one payment. No other asset can be spent."""
ScopeItem = Operation | Literal["ledger.readonly"]
Scope = ScopeItem | Iterable[ScopeItem]
"""The only things that a key may do. Without it, it may transfer, make holds and use app sessions."""
# A key has these only in its `powers`, so the wire's `Power` lacks them.
_LaterPower = Literal["pause", "refund"]
PowerItem = Power | _LaterPower
Powers = PowerItem | Iterable[PowerItem]
Addresses = str | Iterable[str]


def limits(allow: Allow) -> list[Json]:
    """The broker takes an empty list to mean no limit, so none is ever made by accident."""
    if not isinstance(allow, Mapping) or not allow:
        raise ValueError('allow must name an asset, as in {"usdc": "100/day"}')
    return [
        {"asset": asset, "amount": amount(limit)}
        for asset, its_limits in allow.items()
        for limit in one_or_more(its_limits, f"allow[{asset!r}]")
    ]


def scope_text(scope: Scope | None, recipients: Addresses | None, may: Powers | None) -> str:
    items = []
    if scope is not None:
        items += _among(scope, "scope", [*get_args(Operation), "ledger.readonly"])
    if recipients is not None:
        items += [f"to:{address(it, 'a recipient')}" for it in one_or_more(recipients, "recipients")]
    if may:
        items += [f"may:{power}" for power in _among(may, "may", [*get_args(Power), *get_args(_LaterPower)])]
    return ",".join(items)


def _among(values: object, name: str, known: Iterable[str]) -> list[str]:
    """The broker takes a word that it does not know for a label, which restricts nothing."""
    items = one_or_more(values, name)
    for item in items:
        if item not in known:
            raise ValueError(f"{name} takes {', '.join(known)}; it does not take {item!r}")
    return items


def selection(keys: Addresses) -> Json:
    if keys == "all":
        return {"all": True}
    return {
        "session_keys": [address(key, 'a key, unless it is "all",') for key in one_or_more(keys, "the list of keys")]
    }


def invitation(max_uses: int, invitee: str | None, expires_at: int) -> Json:
    named = None if invitee is None else address(invitee, "invitee")
    return {"max_uses": max_uses, "invitee": named, "expires_at": expires_at}

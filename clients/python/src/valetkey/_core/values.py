"""Arguments, from the caller's to the wire's. A slip must not widen a key or repeat a payment."""

import re
import uuid
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from ..wire import METHODS, Share

Json = dict[str, Any]
Amount = str | Decimal
"""Exact, and in whole units of the asset, such as "7.5"."""
Span = str | timedelta
"""A count and a unit, as in "90s", "15m", "12h", "30d" or "2w"."""
Moment = datetime | int
"""With a time zone, or in Unix seconds."""

_ATTEMPT_BYTES = 64
_ADDRESS = re.compile(r"0x[0-9a-fA-F]{40}")
_SPAN = re.compile(r"([0-9]+)([smhdw])")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


def amount(value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, Decimal):
        return str(value)
    why = "in whole units of the asset" if isinstance(value, int) else "since a float is not exact"
    given = f"the {type(value).__name__} {value!r}"
    raise TypeError(f'pass the amount as a str or a Decimal, such as "7.5" or Decimal("7.5"), {why}; it was {given}')


def text(value: object, name: str) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a str")
    if not value:
        raise ValueError(f"{name} is empty")
    return value


def address(value: object, name: str) -> str:
    """The value is never quoted, since a private key is an easy thing to pass by mistake."""
    if not isinstance(value, str):
        raise TypeError(f"{name} must be an address, as a str")
    if not _ADDRESS.fullmatch(value):
        raise ValueError(f"{name} must be an address: 0x and 40 hex digits")
    if int(value, 16) == 0:
        raise ValueError(f"{name} is the zero address, which nobody has the key of")
    return value


def is_same_name(given: object, name: str) -> bool:
    """For addresses and assets, in which the broker ignores the case of ASCII letters, and of no others."""
    return isinstance(given, str) and given.encode(errors="replace").lower() == name.encode().lower()


def one_or_more(values: object, name: str) -> list[Any]:
    """Text is one value, and not a run of letters."""
    listed = (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping) else [values]
    )
    if not listed:
        raise ValueError(f"{name} is empty")
    return listed


def reference_or_new(reference: str | None) -> str:
    return str(uuid.uuid4()) if reference is None else text(reference, "reference")


def checked_attempt(attempt: str) -> str:
    if len(text(attempt, "attempt").encode()) > _ATTEMPT_BYTES:
        raise ValueError(f"attempt must have at most {_ATTEMPT_BYTES} bytes")
    return attempt


def allocations(amounts: Mapping[str, Amount]) -> list[Json]:
    if not isinstance(amounts, Mapping):
        raise TypeError('give the amounts by asset, as in {"usdc": "7.5"}')
    return [{"asset": asset, "amount": amount(value)} for asset, value in amounts.items()]


def batch_items(items: Iterable[tuple[str, Amount, str]]) -> list[Json]:
    rows = list(items)
    if not all(isinstance(row, tuple | list) and len(row) == 3 for row in rows):
        raise TypeError('give each item as a destination, an amount and an asset, as in [(shop, "7.5", "usdc")]')
    return [
        {"destination": address(to, "a destination"), "asset": text(asset, "asset"), "amount": amount(value)}
        for to, value, asset in rows
    ]


def shares(split: Iterable[Share | tuple[str, Amount, str]]) -> list[Json]:
    rows = ((it.participant, it.amount, it.asset) if isinstance(it, Share) else it for it in split)
    return [{"participant": participant, "asset": asset, "amount": amount(value)} for participant, value, asset in rows]


def seconds(span: Span, name: str = "expires_in") -> int:
    if isinstance(span, timedelta):
        total = span // timedelta(seconds=1)
    else:
        match = _SPAN.fullmatch(span) if isinstance(span, str) else None
        total = int(match[1]) * _SECONDS[match[2]] if match else 0
    if total <= 0:
        raise ValueError(f'{name} must be a timedelta, or a count and one of s, m, h, d or w, such as "30d"')
    return total


def expiry(expires_in: Span | None, expires_at: Moment | None, now_ms: int) -> int:
    """In Unix seconds."""
    if (expires_in is None) == (expires_at is None):
        raise TypeError("give either expires_in or expires_at")
    if expires_in is not None:
        return now_ms // 1000 + seconds(expires_in)
    return _unix_seconds(expires_at, "expires_at")


def stretch(since: Moment | None, until: Moment | None) -> Json:
    return {name: _unix_seconds(at, name) for name, at in [("since", since), ("until", until)] if at is not None}


def _unix_seconds(moment: Moment | None, name: str) -> int:
    if isinstance(moment, datetime) and moment.utcoffset() is not None:
        return int(moment.timestamp())
    # Twelve digits or more are milliseconds.
    if isinstance(moment, int) and moment < 10**11:
        return moment
    raise ValueError(f"{name} must be a datetime with a time zone, or whole Unix seconds")


def checked(method: str, params: Mapping[str, Any] | None, *more: str) -> Json:
    """The broker would ignore a param that it does not know."""
    if method not in METHODS:
        raise ValueError(f"the broker has no method {method!r}")
    known = [*METHODS[method][1], *more]
    for name in params or {}:
        if name not in known:
            raise TypeError(f"{method} has no param {name!r}; it takes {', '.join(known) or 'none'}")
    return dict(params or {})

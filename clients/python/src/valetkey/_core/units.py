"""Exact arithmetic on amounts, by way of an asset's smallest unit. Decimal's own would round at 28 digits."""

import re

MOST_DECIMALS = 36
"""The most that an asset can have."""
# The bounds keep a stranger's text from becoming a huge number.
_DECIMAL = re.compile(r"(?=\.?\d)(\d{0,80})(?:\.(\d{0,80}))?(?:[eE]([+-]?\d{1,2}))?", re.ASCII)


def to_units(amount: object, decimals: int) -> int | None:
    """None for what is no decimal text, or has more than `decimals` places."""
    if not (match := isinstance(amount, str) and _DECIMAL.fullmatch(amount)):
        return None
    whole, fraction, exponent = match.groups("")
    shift = decimals + int(exponent or 0) - len(fraction)
    units, rest = divmod(int(whole + fraction) * int(10 ** max(shift, 0)), int(10 ** max(-shift, 0)))
    return None if rest else units


def positive_units(amount: str, decimals: int, name: str) -> int:
    """For an amount that the caller chose."""
    if units := to_units(amount, decimals):
        return units
    raise ValueError(f"{name} must be a decimal above zero, with at most {decimals} places; it was {amount!r}")


def from_units(units: int, decimals: int) -> str:
    whole, fraction = divmod(units, 10**decimals)
    return f"{whole}.{fraction:0{decimals}}".rstrip("0").rstrip(".")

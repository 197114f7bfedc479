"""Sending a call that someone else has signed. Every part of it is a stranger's text."""

import json
import re
from itertools import accumulate
from typing import NoReturn

from .signing import SignedCall
from .values import address, text

# Python's parser recurses, and eth-account lifts the limit on that so far that deep text would crash the process.
_DEEPEST = 256
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', re.DOTALL)
_DEPTH_CHANGE = {"[": 1, "{": 1, "]": -1, "}": -1}
# The broker's parser takes a message with such a key for no JSON, so its answer names no call, and the socket stalls.
_RESERVED_PREFIX = "$serde_json::private::"


def check_relayed(call: SignedCall) -> None:
    """The text of its params must be one JSON object and no more, so that it cannot reach the envelope."""
    if not isinstance(call.proof, dict):
        raise TypeError("a signed call has a method, params and a proof, as prove gives it")
    method, written = text(call.method, "the call's method"), text(call.params, "the call's params")
    address(call.proof.get("wallet"), "the call's proof.wallet")
    if type(call.proof.get("timestamp")) is not int:
        raise TypeError("the call's proof.timestamp must be Unix milliseconds")
    try:
        (method + json.dumps(call.proof, allow_nan=False)).encode()
    except (RecursionError, ValueError):
        raise ValueError("the call's method or proof cannot be written as JSON") from None
    depths = accumulate(_DEPTH_CHANGE.get(token, 0) for token in _STRING_OR_BRACKET.findall(written))
    if any(depth > _DEEPEST for depth in depths):
        raise ValueError(f"the call's params are nested more than {_DEEPEST} deep")
    try:
        written.encode()
        params = json.loads(written, parse_constant=_refuse)
    except ValueError:
        params = None
    if not isinstance(params, dict):
        raise ValueError("the call's params must be the text of one JSON object")
    if "proof" in params:
        raise ValueError("the call's params must not have a proof of their own")
    json.loads(f"[{written},{json.dumps(call.proof)}]", object_pairs_hook=_check_keys)


def _check_keys(members: list[tuple[str, object]]) -> None:
    if any(key.startswith(_RESERVED_PREFIX) for key, _ in members):
        raise ValueError("the call has a key that the broker cannot read")


def _refuse(constant: str) -> NoReturn:
    raise ValueError(f"{constant} is no JSON")

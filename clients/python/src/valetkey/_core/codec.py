"""To canonical JSON, and from JSON to the types in `wire`."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from datetime import datetime
from decimal import Decimal
from functools import cache
from types import UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

from .errors import Refusal, UnexpectedAnswer, Unreachable
from .values import Json

T = TypeVar("T")

TOO_LARGE = -32007
# The codes for a message that was not read as a call. Every other refusal has a reason.
_UNREAD = (-32700, -32600, TOO_LARGE)
_LARGEST_EXACT = 2**53 - 1
# By default, json escapes all that is not ASCII. RFC 8785 does not.
_write = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


def canonical(params: Mapping[str, Any]) -> str:
    """RFC 8785, as the broker reads it. A member that is None is left out, and a number beyond 2^53 goes as text."""
    written = _write(_normal(params, "params"))
    try:
        written.encode()
    except UnicodeEncodeError:
        raise ValueError("the params have half of a surrogate pair, which is no text") from None
    return written


def _normal(value: object, name: str) -> object:
    if isinstance(value, str | bool):
        return value
    if isinstance(value, int):
        return value if abs(value) <= _LARGEST_EXACT else str(value)
    if isinstance(value, list | tuple):
        return [_normal(item, name) for item in value]
    if isinstance(value, Mapping):
        keys = sorted(value, key=lambda key: key.encode("utf-16-be"))
        return {key: _normal(value[key], key) for key in keys if value[key] is not None}
    if isinstance(value, Decimal):
        return str(value)
    raise TypeError(f"{name} is a {type(value).__name__}; pass an amount as a str or a Decimal, and a count as an int")


def request(number: int, method: str, params: str) -> str:
    return f'{{"jsonrpc":"2.0","id":{number},"method":{_write(method)},"params":{params}}}'


def message(text: str | bytes) -> Json:
    try:
        value = json.loads(text)
    except (RecursionError, ValueError):
        value = None
    if not isinstance(value, dict):
        raise UnexpectedAnswer("the answer is no JSON object")
    return value


def outcome(answer: Json) -> Any:
    if isinstance(error := answer.get("error"), dict):
        has_reason = isinstance(data := error.get("data"), dict) and isinstance(data.get("reason"), str)
        if not has_reason and error.get("code") not in _UNREAD:
            # A gateway's own error, say, which tells nothing of what the broker did.
            raise UnexpectedAnswer(f"an error that is no refusal: {error.get('message')}")
        refused = refusal(error.get("message"), error.get("code", 0), data)
        if refused.reason == "outcome_unknown":
            # It is no "no", and whoever catches a Refusal will take it for one.
            raise Unreachable(str(refused)) from refused
        raise refused
    if "result" not in answer:
        raise UnexpectedAnswer("the answer has neither a result nor an error")
    return answer["result"]


def refusal(text: object, code: int, data: Any) -> Refusal:
    details: Any = dict(data) if isinstance(data, dict) else {}
    return Refusal(str(text), details.pop("reason", "invalid_message"), code, details)


def read(kind: type[T], value: object) -> T:
    """Fields that a newer broker has added are passed over."""
    try:
        return cast(T, _reader(cast(Any, kind))(value))
    except (ArithmeticError, AttributeError, TypeError, ValueError) as error:
        raise UnexpectedAnswer(f"the answer is no {kind.__name__}: {error}") from error


@cache
def _reader(kind: Any) -> Callable[[Any], Any]:
    if get_origin(kind) in (Union, UnionType):
        return _reader(get_args(kind)[0])
    if get_origin(kind) is list:
        item = _reader(get_args(kind)[0])
        return lambda values: [item(value) for value in values]
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        fields = [(name, name.rstrip("_"), _reader(hint)) for name, hint in get_type_hints(kind).items()]
        return lambda row: kind(**{name: read(row[key]) for name, key, read in fields if row.get(key) is not None})
    readers: dict[Any, Callable[[Any], Any]] = {Decimal: Decimal, datetime: datetime.fromisoformat}
    return readers.get(kind, lambda value: value)

from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from ..wire import LATER_PARAMS
from .errors import Refusal, UnexpectedAnswer
from .values import Json

UNSUPPORTED = 1007


class Features:
    """What one broker's `rpc.discover` says. It is asked for when it is first needed, and then kept."""

    def __init__(self, discover: Callable[[], Awaitable[Any]]) -> None:
        self._discover = discover
        self._methods: dict[str, Json] | None = None

    async def check(self, method: str, params: Mapping[str, Any]) -> None:
        """Refuses a call that has a param which the broker does not list, since the broker would ignore it."""
        for name in LATER_PARAMS.get(method, []):
            if params.get(name) is not None:
                listed = (await self._describe(method)).get("params", [])
                if not any(param.get("name") == name for param in listed):
                    raise _ignored(name, method)

    async def check_attempts(self) -> None:
        """An earlier broker would take a customer's money, and not say whether that was for this order."""
        parts = (await self._describe("transfer")).get("result", {}).get("schema", {}).get("allOf", [])
        if not any("first" in part.get("properties", {}) for part in parts):
            raise _ignored("attempt", "a proof")

    async def _describe(self, method: str) -> Json:
        if self._methods is None:
            document = await self._discover()
            try:
                self._methods = {it["name"]: it for it in document["methods"]}
            except (KeyError, TypeError) as error:
                raise UnexpectedAnswer("the answer to rpc.discover lists no methods") from error
        return self._methods.get(method, {})


def _ignored(field: str, place: str) -> Refusal:
    why = f"this broker would ignore {field} in {place}; it needs a later release"
    return Refusal(why, "unsupported", UNSUPPORTED, {"field": field})

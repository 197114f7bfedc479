from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from ..wire import LATER_PARAMS
from .errors import Refusal, UnexpectedAnswer

_UNSUPPORTED = 1007


class Features:
    """What one broker's `rpc.discover` says. It is asked for when it is first needed, and then kept."""

    def __init__(self, discover: Callable[[], Awaitable[Any]]) -> None:
        self._discover = discover
        self._params: set[tuple[str, str]] | None = None

    async def check(self, method: str, params: Mapping[str, Any]) -> None:
        """Refuses a call that has a param which the broker does not list, since the broker would ignore it."""
        for name in LATER_PARAMS.get(method, []):
            if params.get(name) is not None and (method, name) not in await self._known():
                why = f"this broker would ignore {name} in {method}; it needs a later release"
                raise Refusal(why, "unsupported", _UNSUPPORTED, {"field": name})

    async def _known(self) -> set[tuple[str, str]]:
        if self._params is None:
            document = await self._discover()
            try:
                self._params = {(it["name"], param["name"]) for it in document["methods"] for param in it["params"]}
            except (KeyError, TypeError) as error:
                raise UnexpectedAnswer("the answer to rpc.discover lists no methods") from error
        return self._params

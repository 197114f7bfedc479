"""What the two kinds of socket have in common."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from websockets.exceptions import InvalidStatus, WebSocketException

from . import http, network
from .errors import Refusal, UnexpectedAnswer, Unreachable
from .io import ANSWER_DEADLINE

# At the level debug, the library would log tokens and signatures.
_LOGGER = logging.getLogger("valetkey.websockets")
_LOGGER.setLevel(logging.WARNING)

SETTINGS: dict[str, Any] = {
    # The library's own limit is 1 MiB, which a page can pass.
    "max_size": 1 << 28,
    # While this many wait, the broker's pings go unanswered too, and it drops the socket in the end.
    "max_queue": 16_384,
    "open_timeout": ANSWER_DEADLINE,
    "close_timeout": 1,
    "ping_interval": None,
    "compression": None,
    # `network` makes the tunnel, for HTTP calls too.
    "proxy": None,
    "user_agent_header": network.USER_AGENT,
    "logger": _LOGGER,
}
_TURNED_AWAY = {
    401: "this broker wants a login to connect; give connect a signer as login, or a token that is still good",
    403: "the broker refuses this login: its key has ended or is not the wallet's, or the wallet is not a member",
}


@contextmanager
def as_unreachable(url: str) -> Iterator[None]:
    try:
        yield
    except InvalidStatus as error:
        if hint := _TURNED_AWAY.get(error.response.status_code):
            raise Refusal(hint, "unauthenticated", 3000) from None
        raise http.failure(url, error.response.status_code) from None
    except (OSError, EOFError, WebSocketException) as error:
        raise Unreachable(f"cannot reach the broker at {url}: {str(error) or 'it does not answer'}") from error
    except ValueError:
        # The library's words would quote the query, which may hold a signature.
        raise UnexpectedAnswer(f"{url} redirects, which cannot be followed, or is no URL") from None

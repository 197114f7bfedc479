"""A client for the valetkey session-key broker. The same API for asyncio is in `valetkey.aio`."""

from . import wire
from ._blocking import Admin, Agent, Broker, Reader, Stream, connect
from ._core.errors import InDoubt, NotAccepted, Refusal, UnexpectedAnswer, Unreachable, ValetkeyError
from ._core.signing import SignedCall, Signer

__all__ = [
    "Admin",
    "Agent",
    "Broker",
    "InDoubt",
    "NotAccepted",
    "Reader",
    "Refusal",
    "SignedCall",
    "Signer",
    "Stream",
    "UnexpectedAnswer",
    "Unreachable",
    "ValetkeyError",
    "connect",
    "wire",
]

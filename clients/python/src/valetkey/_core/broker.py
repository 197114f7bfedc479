import json
import re
from typing import Any, Self

from .. import wire
from .agent import Agent
from .credentials import Token
from .doubts import try_of
from .io import Io
from .link import Link
from .reader import Reader
from .relaying import check_relayed
from .signing import Key, SignedCall, Signer, with_proof
from .values import address, checked_attempt, text


class Broker:
    """One connection, which its agents share. When it is lost, the next call opens another."""

    def __init__(self, link: Link) -> None:
        self._link = link

    @property
    def address(self) -> str:
        """The address that proofs are bound to."""
        return self._link.address

    def agent(self, signer: Signer, *, wallet: str | None = None) -> Agent:
        """Acts with `signer`: a wallet, or one of the session keys of `wallet`."""
        return Agent(self._link, signer, wallet)

    async def resume(self, token: str) -> Reader:
        """Reads with the token of an earlier grant or login."""
        session = await self._link.ask(wire.Session, "auth_verify", {"jwt": text(token, "the token")})
        return Reader(self._link, session.address, Token(self._link, token))

    async def assets(self) -> list[wire.AssetInfo]:
        return (await self._link.ask(wire.Assets, "get_assets", {})).assets

    async def chain(self) -> wire.ChainInfo:
        """Where to deposit, and whether the broker is reading the chain."""
        return await self._link.ask(wire.ChainInfo, "get_chain", {})

    async def submit(self, call: SignedCall, *, attempt: str | None = None) -> Any:
        """Sends a signed call, once. It may be a stranger's. The result is as it is on the wire.

        Under an `attempt` of your own, which replaces any that the call has, a payment's result says whether you were
        the `first` to send it.
        """
        check_relayed(call)
        written = with_proof(call, None if attempt is None else checked_attempt(attempt))
        await self._link.features.check(call.method, json.loads(call.params))
        return await self._link.submit(call.method, written, try_of(call, attempt, None))

    async def close(self) -> None:
        """Ends its streams, and fails the calls that are still out."""
        await self._link.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


async def open_broker(
    url: str, patience: float, login: Signer | None, login_wallet: str | None, token: str | None, io: Io
) -> Broker:
    if token is not None and (login is not None or not re.fullmatch(r"[\w.-]+", token, re.ASCII)):
        raise ValueError("give a token as the broker made it, or a login")
    key = None if login is None else Key(login, io)
    link = Link(url, patience, key, None if login_wallet is None else address(login_wallet, "login_wallet"), token, io)
    await link.shared()
    return Broker(link)

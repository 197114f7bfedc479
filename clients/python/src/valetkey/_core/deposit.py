"""A deposit cannot be taken back, so what the broker says of its vault is first confirmed with the user's own node."""

import re
from typing import Any, Protocol

from eth_hash.auto import keccak

from ..wire import ChainInfo, ChainTransaction, Reserves
from .errors import Refusal, UnexpectedAnswer
from .features import UNSUPPORTED
from .io import Io
from .link import Link
from .units import MOST_DECIMALS, from_units, positive_units, to_units
from .values import is_same_name

# A sound broker is behind for a moment when it starts, or when a call to its node fails.
_LOOKS_WHILE_BEHIND = 10
_PAUSE = 0.2
_INSUFFICIENT_FUNDS = 4004
_RESERVES_SHORT = 7000
_UNAVAILABLE = 9000


class Web3Like(Protocol):
    """A `Web3` of web3.py. Under asyncio, it may be an `AsyncWeb3`."""

    @property
    def provider(self) -> Any: ...


async def deposit_transaction(
    link: Link, wallet: str, amount: str, asset: str, web3: Web3Like, force: bool
) -> ChainTransaction:
    node = _Node(web3, link.io)
    chain = await _chain_once_settled(link)
    reserves = next((it for it in chain.assets if is_same_name(asset, it.asset)), None)
    if not chain.vault or not reserves:
        raise Refusal(f"no vault of this broker's backs {asset!r}", "unsupported", UNSUPPORTED)
    is_paused = await _confirm(node, chain.chain_id, chain.vault, reserves)
    _check_reserves(reserves)
    if chain.status == "stopped":
        raise _unavailable("the broker has stopped reading the chain, and would credit nothing")

    units = positive_units(amount, reserves.decimals, "the amount")
    owned = await node.view("token", reserves.token, "balanceOf(address)", int(wallet, 16))
    if owned < units:
        available = from_units(owned, reserves.decimals)
        why = f"{wallet} has only {available} {asset} on the chain"
        raise Refusal(why, "insufficient_funds", _INSUFFICIENT_FUNDS, {"available": available})
    if force is not True and chain.status != "ok":
        raise _unavailable("the broker is behind the chain, and credits nothing until it has caught up; or use force")
    if force is not True and is_paused:
        raise _unavailable("the vault is paused, so nobody can withdraw until its owner lifts that; or use force")
    data = _encode("transfer(address,uint256)", int(chain.vault, 16), units)
    return ChainTransaction(chain_id=chain.chain_id, to=reserves.token, data=data)


class _Node:
    def __init__(self, web3: Web3Like, io: Io) -> None:
        if not hasattr(getattr(web3, "provider", None), "make_request"):
            raise TypeError("node must be a Web3 of web3.py")
        self._provider = web3.provider
        self._io = io

    async def ask(self, method: str, *params: object) -> Any:
        asking = await self._io.run_blocking(lambda: self._provider.make_request(method, list(params)))
        answer = await self._io.resolve(asking)
        if "result" not in answer:
            raise UnexpectedAnswer(f"the node refuses {method}: {answer.get('error')}")
        return answer["result"]

    async def view(self, kind: str, to: str, function: str, *arguments: int) -> int:
        """A call that gives one word. An address with no code gives none."""
        word = await self.ask("eth_call", {"to": to, "data": _encode(function, *arguments)}, "latest")
        if not (isinstance(word, str) and re.fullmatch(r"0x[0-9a-fA-F]{64}", word)):
            raise UnexpectedAnswer(f"there is no {kind} at {to} on this chain")
        return int(word, 16)


def _encode(function: str, *arguments: int) -> str:
    return "0x" + (keccak(function.encode())[:4] + b"".join(it.to_bytes(32) for it in arguments)).hex()


async def _chain_once_settled(link: Link) -> ChainInfo:
    chain = await link.ask(ChainInfo, "get_chain", {})
    for _ in range(1, _LOOKS_WHILE_BEHIND):
        if chain.status != "behind":
            break
        await link.io.sleep(_PAUSE)
        chain = await link.ask(ChainInfo, "get_chain", {})
    return chain


async def _confirm(node: _Node, chain_id: int, vault: str, reserves: Reserves) -> bool:
    """Gives whether the vault is paused."""
    if (found := int(await node.ask("eth_chainId"), 16)) != chain_id:
        raise UnexpectedAnswer(f"the node has the chain id {found}, but the broker's is {chain_id}")
    await node.view("vault", vault, "dailyCap(address)", int(reserves.token, 16))
    if (places := await node.view("token", reserves.token, "decimals()")) != reserves.decimals:
        raise UnexpectedAnswer(
            f"the token of {reserves.asset} has {places} decimals, but the broker gives it {reserves.decimals}"
        )
    return await node.view("vault", vault, "paused()") != 0


def _check_reserves(reserves: Reserves) -> None:
    held, owed = (to_units(str(it), MOST_DECIMALS) for it in (reserves.held, reserves.owed))
    if held is None or owed is None or held < owed:
        why = f"the vault holds {reserves.held} {reserves.asset} and {reserves.owed} is owed"
        raise Refusal(f"{why}, so nobody could withdraw a deposit", "reserves_short", _RESERVES_SHORT)


def _unavailable(why: str) -> Refusal:
    return Refusal(why, "unavailable", _UNAVAILABLE)

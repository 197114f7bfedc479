"""What is signed is built here, and never taken from the broker."""

import json
import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Protocol

from eth_account.messages import SignableMessage, encode_defunct, encode_typed_data
from eth_account.signers.local import LocalAccount
from eth_hash.auto import keccak
from eth_typing import Hash32

from .codec import canonical
from .io import Io
from .values import Json, address

_REQUEST = {"wallet": "address", "method": "string", "params": "string", "timestamp": "uint64", "nonce": "string"}
_DOMAIN = {"name": "string", "version": "string", "verifyingContract": "address"}
_POLICY = {
    "challenge": "string",
    "scope": "string",
    "wallet": "address",
    "session_key": "address",
    "expires_at": "uint64",
    "allowances": "Allowance[]",
}


class _MessageSigner(Protocol):
    @property
    def address(self) -> str: ...

    def sign_message(self, signable_message: SignableMessage) -> Any: ...


class _TypedDataSigner(Protocol):
    @property
    def address(self) -> str: ...

    def sign_typed_data(self, *, full_message: dict[str, Any]) -> Any: ...


Signer = _MessageSigner | _TypedDataSigner
"""An account of eth-account, or anything that signs as one does. Under asyncio, its method may be a coroutine."""


@dataclass(frozen=True, slots=True)
class SignedCall:
    """A call with its proof. `dataclasses.asdict` makes it plain JSON, to send to others who must sign too."""

    method: str
    params: str
    """As canonical JSON, which is what is signed."""
    proof: Json


def unsigned(method: str, params: Json, wallet: str, now_ms: int) -> SignedCall:
    proof = {"wallet": wallet, "timestamp": now_ms, "nonce": secrets.token_hex(16), "signatures": []}
    return SignedCall(method, canonical(params), proof)


def with_proof(call: SignedCall, attempt: str | None = None) -> str:
    """The call's params as they are sent: the very text that was signed, with the proof in it."""
    proof = call.proof if attempt is None else {**call.proof, "attempt": attempt}
    members = call.params.strip()[1:-1].strip()
    return f'{{"proof":{json.dumps(proof)}{members and ","}{members}}}'


def _digest_signer(account: LocalAccount) -> Callable[[bytes], bytes]:
    try:
        from coincurve import PrivateKey
    except ImportError:
        # It has no wheel for the newest Python.
        return lambda digest: bytes(account.unsafe_sign_hash(Hash32(digest)).signature)
    secret = PrivateKey(bytes(account.key))

    def sign(digest: bytes) -> bytes:
        signature = secret.sign_recoverable(digest, hasher=None)
        return signature[:64] + bytes([signature[64] + 27])

    return sign


class Key:
    """A signer of any kind, as one kind."""

    def __init__(self, signer: Signer, io: Io) -> None:
        if not hasattr(signer, "address") or not (
            hasattr(signer, "sign_typed_data") or hasattr(signer, "sign_message")
        ):
            raise TypeError("a signer is an account of eth-account, as from Account.from_key")
        self.address = address(signer.address, "the signer's address")
        self._signer: Any = signer
        self._io = io
        # Most of what eth-account spends on a signature is not the signing. A subclass may sign in its own way.
        self._sign_digest = _digest_signer(signer) if type(signer) is LocalAccount else None

    @property
    def is_in_memory(self) -> bool:
        """Whether it signs without asking anyone."""
        return self._sign_digest is not None

    async def sign_call(self, call: SignedCall, broker: str) -> SignedCall:
        message = {name: call.proof[name] for name in ("wallet", "timestamp", "nonce")}
        message |= {"method": call.method, "params": call.params}
        if self._sign_digest:
            signature = f"0x{self._sign_digest(_request_digest(message, broker)).hex()}"
        else:
            signature = await self._sign(_domain(broker), {"Request": _REQUEST}, message)
        return replace(call, proof={**call.proof, "signatures": [*call.proof["signatures"], signature]})

    async def sign_policy(self, policy: Json, challenge: str) -> str:
        values = {**policy, "challenge": challenge, "wallet": policy["address"]}
        types = {"Policy": _POLICY, "Allowance": {"asset": "string", "amount": "string"}}
        return await self._sign({"name": policy["application"]}, types, {name: values[name] for name in _POLICY})

    async def sign_text(self, text: str) -> str:
        if not hasattr(self._signer, "sign_message"):
            raise TypeError("a login signs text, so its signer needs sign_message; or give connect a token")
        return await self._as_hex(self._signer.sign_message(encode_defunct(text=text)))

    async def _sign(self, domain: Json, types: dict[str, dict[str, str]], message: Json) -> str:
        """The first of `types` is the message's."""
        structs = {"EIP712Domain": {name: _DOMAIN[name] for name in domain}, **types}
        data = {
            "types": {
                struct: [{"name": it, "type": kind} for it, kind in fields.items()]
                for struct, fields in structs.items()
            },
            "primaryType": next(iter(types)),
            "domain": domain,
            "message": message,
        }
        if hasattr(self._signer, "sign_typed_data"):
            return await self._as_hex(self._signer.sign_typed_data(full_message=data))
        return await self._as_hex(self._signer.sign_message(encode_typed_data(full_message=data)))

    async def _as_hex(self, signing: Any) -> str:
        signed = await self._io.resolve(signing)
        signature = getattr(signed, "signature", signed)
        return signature if isinstance(signature, str) else f"0x{bytes(signature).hex()}"


def _domain(broker: str) -> Json:
    return {"name": "valetkey", "version": "1", "verifyingContract": broker}


def _request_digest(message: Json, broker: str) -> bytes:
    return keccak(b"\x19\x01" + _domain_hash(broker) + _struct_hash("Request", _REQUEST, message))


@cache
def _domain_hash(broker: str) -> bytes:
    return _struct_hash("EIP712Domain", _DOMAIN, _domain(broker))


def _struct_hash(struct: str, fields: dict[str, str], values: Json) -> bytes:
    """EIP-712, for a struct of strings, addresses and numbers."""
    words = [_type_hash(struct, tuple(fields.items()))]
    for name, kind in fields.items():
        value = values[name]
        if kind == "string":
            words.append(keccak(value.encode()))
        else:
            words.append((int(value, 16) if kind == "address" else value).to_bytes(32))
    return keccak(b"".join(words))


@cache
def _type_hash(struct: str, fields: tuple[tuple[str, str], ...]) -> bytes:
    return keccak(f"{struct}({','.join(f'{kind} {name}' for name, kind in fields)})".encode())

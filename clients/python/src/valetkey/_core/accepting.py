"""A shop's one step: from a customer's signed call to a payment that nobody else has been served for."""

import json
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from ..wire import HoldInfo, Transaction
from . import values
from .codec import canonical, read
from .doubts import try_of
from .errors import NotAccepted, UnexpectedAnswer
from .link import Link
from .relaying import check_relayed
from .retry import under
from .signing import SignedCall, with_proof
from .units import MOST_DECIMALS, positive_units, to_units
from .values import Json, is_same_name

PaymentMethod = Literal["transfer", "create_hold"]

# Anything else would be stored, and counted against the shop's rates, for nothing.
_PARAMS = {
    "transfer": ["destination", "allocations", "reference", "valid_until"],
    "create_hold": ["payee", "asset", "amount", "reference", "expires_at", "valid_until"],
}


@dataclass(frozen=True)
class Price:
    """What a shop asks for."""

    shop: str
    asset: str
    amount: str
    method: PaymentMethod | None
    reference: str | None
    hold_seconds: int

    def __post_init__(self) -> None:
        values.text(self.asset, "asset")
        positive_units(self.amount, MOST_DECIMALS, "amount")
        if self.method is not None and self.method not in _PARAMS:
            raise ValueError(f"method takes {' or '.join(_PARAMS)}")
        if self.reference is not None:
            values.text(self.reference, "reference")


async def accept_payment(link: Link, given: object, price: Price, attempt: str | None) -> Transaction | HoldInfo:
    attempt = secrets.token_hex(16) if attempt is None else values.checked_attempt(attempt)
    call = _read_call(given, [price.method] if price.method else list(_PARAMS))
    params = json.loads(call.params)
    reference = _check_terms(call.method, params, price)
    if call.method == "create_hold":
        await _check_life(link, params.get("expires_at"), price.hold_seconds)
    await link.patience.persist(link.features.check_attempts)

    written = with_proof(call, attempt)
    with under(reference, params, attempt):
        result = await link.patience.persist(lambda: link.submit(call.method, written, try_of(call, attempt, None)))
        first, made = _read_result(result)
    if not first:
        raise NotAccepted("not_first", "this payment had been made before, so it does not pay for this order")
    if isinstance(made, HoldInfo) and (made.status != "pending" or made.expires_at.timestamp() * 1000 <= link.now()):
        raise NotAccepted("hold_ended", f"hold {made.id} is no longer pending")
    return made


def _read_call(given: object, methods: list[str]) -> SignedCall:
    """It is written out anew, so the broker reads exactly what is checked here, and nothing that the customer added."""
    if isinstance(given, Mapping):
        given = SignedCall(given.get("method", ""), given.get("params", ""), given.get("proof", {}))
    if not isinstance(given, SignedCall) or not isinstance(given.proof, dict):
        raise NotAccepted("malformed", "a signed call has a method, params and a proof, as prove gives it")
    proof = {name: given.proof.get(name) for name in ("wallet", "timestamp", "nonce", "signatures")}
    match proof:
        case {"wallet": str(), "timestamp": int(), "nonce": str(), "signatures": [str()]}:
            pass
        case _:
            raise NotAccepted(
                "malformed", "the call's proof must have a wallet, a timestamp, a nonce and one signature"
            )
    try:
        check_relayed(SignedCall(given.method, given.params, proof))
        params = canonical(json.loads(given.params))
    except (RecursionError, TypeError, ValueError) as error:
        raise NotAccepted("malformed", str(error)) from None
    if given.method not in methods:
        raise NotAccepted("wrong_method", f"the call must be a {' or a '.join(methods)}")
    return SignedCall(given.method, params, proof)


def _check_terms(method: str, params: Json, price: Price) -> str:
    """Gives the reference. No error quotes the customer's text."""
    is_hold = method == "create_hold"
    if not is_same_name(params.get("payee" if is_hold else "destination"), price.shop):
        raise NotAccepted("wrong_payee", f"the call must pay the address {price.shop}")
    sums = [params] if is_hold else params.get("allocations")
    the_sum = sums[0] if isinstance(sums, list) and len(sums) == 1 else None
    if not isinstance(the_sum, dict) or not is_same_name(the_sum.get("asset"), price.asset):
        raise NotAccepted("wrong_asset", f"the call must have one sum, in {price.asset}")
    if to_units(the_sum.get("amount"), MOST_DECIMALS) != to_units(price.amount, MOST_DECIMALS):
        raise NotAccepted("wrong_amount", f'the call\'s amount must be "{price.amount}"')
    reference = params.get("reference")
    if not isinstance(reference, str) or not reference or reference != (price.reference or reference):
        wanted = f"the reference {price.reference!r}" if price.reference else "a reference"
        raise NotAccepted("wrong_reference", f"the call must have {wanted}")
    if any(name not in _PARAMS[method] for name in params) or (not is_hold and len(the_sum) > 2):
        raise NotAccepted("malformed", f"the call may have only the params {', '.join(_PARAMS[method])}")
    return reference


async def _check_life(link: Link, expires_at: object, least_seconds: int) -> None:
    # The broker would read a larger number as milliseconds.
    if type(expires_at) is not int or expires_at >= 10**11:
        raise NotAccepted("malformed", "the call's expires_at must be Unix seconds")
    latest_ms = (expires_at - least_seconds) * 1000
    if link.now() > latest_ms:
        # If our own clock has jumped, nothing else would tell us, and every customer would be turned away.
        await link.try_to_learn_time()
    if link.now() > latest_ms:
        raise NotAccepted("hold_too_short", f"the hold must last for another {least_seconds} seconds")


def _read_result(result: object) -> tuple[bool, Transaction | HoldInfo]:
    match result:
        case {"first": bool(first), "hold": hold}:
            return first, read(HoldInfo, hold)
        case {"first": bool(first), "transactions": [transaction]}:
            return first, read(Transaction, transaction)
    raise UnexpectedAnswer("the answer does not say who made the payment")

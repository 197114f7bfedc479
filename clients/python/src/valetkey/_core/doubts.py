"""Signed requests that have had no answer.

Each can still take effect until it is stale, so until then a refusal of the same payment may not be the last word.
"""

import json
import os
import threading
import time
from contextlib import suppress
from dataclasses import dataclass

from ..wire import AFTER_LOOKUP, FINAL, METHODS
from .errors import Refusal, Unsettled
from .signing import SignedCall

# Brokers' clocks may differ by 5 seconds, and a commit may reach PostgreSQL 10 seconds after it was decided.
_MARGIN_MS = 15_000
LONGEST_WINDOW_SECS = 86_400
"""No broker's request window is longer."""
# Payments that are never sent again must not pile up.
_REMEMBERED_FOR_SECS = 2 * LONGEST_WINDOW_SECS


_LOCK = threading.Lock()
if hasattr(os, "register_at_fork"):
    # Otherwise a child could find it held by a thread that it does not have.
    os.register_at_fork(before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release)


@dataclass(frozen=True, slots=True, eq=False)
class Try:
    """One sending of a payment."""

    subject: str
    """What the tries at one payment have in common."""
    signer: str | None
    """None if someone else signed it."""
    request: object
    """What was signed."""
    attempt: object
    """None unless it has a reference too, so that the broker would give its result even once it is stale."""
    stamped_ms: int
    valid_until_ms: int


def try_of(call: SignedCall, attempt: str | None, signer: str | None) -> Try | None:
    """None for a call that changes nothing, or that cannot be sent again. A relayed call can, unchanged."""
    if call.method not in METHODS or METHODS[call.method][0] != "signature":
        return None
    params, proof = json.loads(call.params), call.proof
    names = [params.get("reference"), params.get("hold_id"), params.get("approval_id")]
    name = next((it for it in names if it is not None), None if signer else proof.get("nonce"))
    if name is None:
        return None
    valid_until = 0
    # The broker refuses any that is no number.
    with suppress(ArithmeticError, TypeError, ValueError):
        valid_until = int(float(params.get("valid_until", 0)))
    recalling = None if names[0] is None else attempt or proof.get("attempt")
    request = (proof["timestamp"], proof.get("nonce"), call.params)
    subject = f"{proof['wallet'].lower()} {call.method} {name}"
    return Try(subject, signer, request, recalling, proof["timestamp"], valid_until * 1000)


def _shows_unpaid(sent: Try, earlier: Try, reason: str) -> bool:
    """Whether the broker would not have refused `sent` for `reason` if `earlier` had paid."""
    recalls_it = sent.attempt is not None and (sent.attempt == earlier.attempt or sent.request == earlier.request)
    return reason in AFTER_LOOKUP or (reason == "stale_timestamp" and recalls_it)


@dataclass(frozen=True, slots=True)
class _Unanswered:
    sent: Try
    sent_at: float
    """By the monotonic clock."""
    stale_at_ms: int
    """From then on, no broker takes it."""


class Doubts:
    def __init__(self) -> None:
        self._open: dict[str, list[_Unanswered]] = {}
        # Old tries are looked for when there are this many subjects.
        self._next_sweep = 0

    def has_earlier(self, sent: Try) -> bool:
        return sent.subject in self._open

    def note_sending(self, sent: Try, window_ms: int) -> None:
        """Call it before `sent` is sent. It stays in doubt unless it is answered, also if it is cancelled."""
        stale_at = max(sent.stamped_ms + window_ms, sent.valid_until_ms) + min(_MARGIN_MS, window_ms)
        now = time.monotonic()
        with _LOCK:
            if len(self._open) >= self._next_sweep:
                oldest = now - _REMEMBERED_FOR_SECS
                self._open = {subject: tries for subject, tries in self._open.items() if tries[-1].sent_at > oldest}
                self._next_sweep = 2 * len(self._open) + 1
            self._open.setdefault(sent.subject, []).append(_Unanswered(sent, now, stale_at))

    def settle(self, sent: Try) -> None:
        """The payment has been made, so no other try at it can change anything."""
        with _LOCK:
            self._open.pop(sent.subject, None)

    def check_settled(self, sent: Try, refusal: Refusal, broker_time_ms: int | None) -> None:
        """Raises if `refusal` of `sent` may not be the last word. The broker's time was read before it was sent."""
        is_revoked = refusal.reason == "session_revoked" and sent.signer is not None

        def is_ruled_out(other: _Unanswered) -> bool:
            is_stale = broker_time_ms is not None and other.stale_at_ms < broker_time_ms
            return (
                other.sent is sent
                or refusal.reason in FINAL
                or (is_revoked and other.sent.signer == sent.signer)
                or (is_stale and _shows_unpaid(sent, other.sent, refusal.reason))
            )

        with _LOCK:
            if earlier := [other for other in self._open.get(sent.subject, []) if not is_ruled_out(other)]:
                self._open[sent.subject] = earlier
                raise Unsettled(refusal) from refusal
            self._open.pop(sent.subject, None)

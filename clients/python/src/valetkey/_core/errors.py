from collections.abc import Mapping
from typing import Any

from ..wire import Details


class ValetkeyError(Exception):
    """Whatever went wrong with the broker. A mistake in a call's own arguments is a TypeError or a ValueError."""


class Refusal(ValetkeyError):
    """The broker said no. Match on `reason`, which never changes."""

    def __init__(self, message: str, reason: str, code: int, details: Details | None = None) -> None:
        super().__init__(message, reason, code, details)
        self.message = message
        self.reason = reason
        self.code = code
        self.details: Details = details or {}

    def __str__(self) -> str:
        return self.message


class Unreachable(ValetkeyError):
    """No answer came. A change may or may not have been made."""


class NeverSent(Unreachable):
    """No connection was made, so the request cannot have arrived."""


class Unsettled(Unreachable):
    """This try was refused, but an earlier one got no answer. That may have been made, or may yet be."""

    def __init__(self, refusal: Refusal) -> None:
        super().__init__(refusal)
        self.refusal = refusal

    def __str__(self) -> str:
        return f"an earlier try got no answer, and may yet take effect; this one was refused: {self.refusal}"


class UnexpectedAnswer(ValetkeyError):
    """What answered does not speak as this broker does."""


class InDoubt(ValetkeyError):
    """The client gave up without learning whether a payment was made. Send it again under `reference`."""

    def __init__(self, reference: str, params: Mapping[str, Any], cause: str, attempt: str | None = None) -> None:
        super().__init__(reference, params, cause, attempt)
        self.reference = reference
        self.params = params
        """As they were sent. A hold must be sent again with the same `expires_at`."""
        self.attempt = attempt
        """Send it again under this too, and `first` says whether it was you who paid. A booking has none."""

    def __str__(self) -> str:
        return f"the payment with reference {self.reference!r} may or may not have been made: {self.args[2]}"


class NotAccepted(ValetkeyError):
    """A customer's call does not pay for the order, so do not serve it.

    `reason` is malformed, wrong_method, wrong_payee, wrong_asset, wrong_amount, wrong_reference, hold_too_short,
    hold_ended, or not_first, after which someone else may be serving. Later releases may add words.
    """

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message

    def __str__(self) -> str:
        return self.message


def refusal_in(error: BaseException) -> Refusal | None:
    """The refusal that an error is, or that it holds back."""
    if isinstance(error, Unsettled):
        return error.refusal
    return error if isinstance(error, Refusal) else None


def is_refusal(error: BaseException, *reasons: str) -> bool:
    return isinstance(error, Refusal) and error.reason in reasons

import time
from collections.abc import Mapping
from typing import Any, TypeVar

from .. import wire
from . import http, terms, values
from .codec import read
from .errors import InDoubt, NeverSent, Refusal, Unsettled
from .features import Features
from .io import Io
from .retry import Patience, is_transient, under
from .turns import Turns
from .values import Amount, Json, Moment, Span, address

T = TypeVar("T")


class Admin:
    """The operator's client, for the admin listener. Bookings and reads are retried."""

    def __init__(self, url: str, token: str, patience: float, io: Io) -> None:
        http.bearer(token)
        self._url = http.origin_of(url)
        self._token = token
        self._io = io
        self._patience = Patience(patience, io)
        # Each try that has had no answer, by its reference. A booking has no timestamp, so none goes stale.
        self._unanswered: set[tuple[str, object]] = set()
        self._turns = Turns(io)
        self._features = Features(lambda: http.post(io, self._url, token, "rpc.discover", {}))

    async def credit(self, wallet: str, amount: Amount, asset: str, *, reference: str) -> wire.Transaction:
        """Books a deposit. The same `reference` again books nothing more."""
        return await self._book("admin_credit", wallet, amount, asset, reference)

    async def debit(self, wallet: str, amount: Amount, asset: str, *, reference: str) -> wire.Transaction:
        """Books a withdrawal. The same `reference` again books nothing more."""
        return await self._book("admin_debit", wallet, amount, asset, reference)

    async def wallet(self, wallet: str) -> wire.WalletOverview:
        """Its balances, live keys and pending holds."""
        return await self._repeat(wire.WalletOverview, "admin_get_wallet", {"wallet": address(wallet, "the wallet")})

    async def list_payments(
        self,
        *,
        wallet: str | None = None,
        after: int | None = None,
        before: int | None = None,
        limit: int | None = None,
        asset: str | None = None,
        session_key: str | None = None,
        reference: str | None = None,
        key_id: int | None = None,
        since: Moment | None = None,
        until: Moment | None = None,
    ) -> list[wire.Payment]:
        """One page, of one wallet's or of everyone's."""
        query: Json = {"wallet": wallet, "after": after, "before": before, "limit": limit}
        query |= {"asset": asset, "session_key": session_key, "reference": reference, "key_id": key_id}
        query |= values.stretch(since, until)
        return (await self._repeat(wire.Payments, "admin_get_payments", query)).payments

    async def revoke(self, wallet: str, key: str) -> list[str]:
        """Ends one key or, given "all", all of the wallet's keys and plain logins."""
        named = None if key == "all" else address(key, 'the key, unless it is "all",')
        params = {"wallet": address(wallet, "the wallet"), "session_key": named}
        return read(wire.RevokedKeys, await self.call("admin_revoke", params)).revoked

    async def invite(
        self,
        *,
        max_uses: int = 1,
        invitee: str | None = None,
        expires_in: Span | None = None,
        expires_at: Moment | None = None,
    ) -> str:
        params = terms.invitation(max_uses, invitee, values.expiry(expires_in, expires_at, int(time.time() * 1000)))
        return read(wire.InvitationCode, await self.call("admin_invite", params)).invitation

    async def release_hold(self, hold_id: int) -> wire.HoldInfo:
        return read(wire.Held, await self.call("admin_release_hold", {"hold_id": hold_id})).hold

    async def close_app_session(self, app_session_id: str) -> wire.AppState:
        """Pays the pot out as it stands."""
        return read(wire.AppState, await self.call("admin_close_app_session", {"app_session_id": app_session_id}))

    async def rescan(self, from_block: int) -> int:
        """Has the chain read again. Gives the block at which that begins, which may be earlier."""
        return read(wire.Rescanning, await self.call("admin_rescan", {"from_block": from_block})).from_block

    async def call(self, method: str, params: Mapping[str, Any] | None = None) -> Any:
        """Any admin method, once, with its params and its result as they are on the wire."""
        checked = values.checked(method, params)
        await self._features.check(method, checked)
        return await http.post(self._io, self._url, self._token, method, checked)

    async def _repeat(self, kind: type[T], method: str, params: Json) -> T:
        return read(kind, await self._patience.persist(lambda: self.call(method, params)))

    async def _book(self, method: str, wallet: str, amount: Amount, asset: str, reference: str) -> wire.Transaction:
        params = {"wallet": address(wallet, "the wallet"), "amount": values.amount(amount), "asset": asset}
        params["reference"] = values.text(reference, "reference")

        async def send() -> Any:
            return await self._turns.take(reference, lambda: self._try_booking(method, params))

        with under(reference, params):
            return read(wire.Booked, await self._patience.persist(send)).transaction

    async def _try_booking(self, method: str, params: Json) -> Any:
        reference = params["reference"]
        # Noted first, since other threads' event loops take no turns with this one.
        self._unanswered.add(this := (reference, object()))
        try:
            booked = await self.call(method, params)
        except (NeverSent, TypeError, ValueError):
            self._unanswered.discard(this)
            raise
        except Refusal as refusal:
            self._unanswered -= self._tries_at(reference) if refusal.reason == "reference_conflict" else {this}
            if not self._tries_at(reference):
                raise
            # Only a passing fault is worth another try, since waiting settles nothing.
            if is_transient(refusal):
                raise Unsettled(refusal) from refusal
            raise InDoubt(reference, params, str(Unsettled(refusal))) from refusal
        self._unanswered -= self._tries_at(reference)
        return booked

    def _tries_at(self, reference: str) -> set[tuple[str, object]]:
        return {it for it in self._unanswered.copy() if it[0] == reference}

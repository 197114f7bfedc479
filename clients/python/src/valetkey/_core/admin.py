import time
from collections.abc import Mapping
from typing import Any, TypeVar

from .. import wire
from . import http, terms, values
from .codec import read
from .io import Io
from .retry import Patience, under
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
    ) -> list[wire.Payment]:
        """One page, of one wallet's or of everyone's."""
        query: Json = {"wallet": wallet, "after": after, "before": before, "limit": limit}
        query |= {"asset": asset, "session_key": session_key, "reference": reference}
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
        return await http.post(self._io, self._url, self._token, method, values.checked(method, params))

    async def _repeat(self, kind: type[T], method: str, params: Json) -> T:
        return read(kind, await self._patience.persist(lambda: self.call(method, params)))

    async def _book(self, method: str, wallet: str, amount: Amount, asset: str, reference: str) -> wire.Transaction:
        params = {"wallet": address(wallet, "the wallet"), "amount": values.amount(amount), "asset": asset}
        params["reference"] = values.text(reference, "reference")
        with under(reference, params):
            return (await self._repeat(wire.Booked, method, params)).transaction

from decimal import Decimal
from typing import TypeVar

from .. import wire
from . import values
from .codec import read
from .credentials import Signatory, Token
from .link import Link
from .streams import EventStream, PaymentStream, Stream
from .values import Json, Moment

T = TypeVar("T")

_KEYS_IN_A_PAGE = 100


class Reader:
    """Reads one wallet. Every read is retried."""

    def __init__(self, link: Link, wallet: str, credentials: Signatory | Token) -> None:
        self.wallet = wallet
        self._link = link
        self._credentials = credentials

    async def balances(self, *, account_id: str | None = None) -> list[wire.Allocation]:
        """Of the wallet or, given its id, of the wallet's share of an app session."""
        return (
            await self._read(wire.LedgerBalances, "get_ledger_balances", {"account_id": account_id})
        ).ledger_balances

    async def balance(self, asset: str) -> Decimal:
        return next((row.amount for row in await self.balances() if row.asset.lower() == asset.lower()), Decimal(0))

    async def keys(self, *, include_ended: bool = False) -> list[wire.KeyDetails]:
        """Every live key of the wallet, newest first."""
        keys: dict[int, wire.KeyDetails] = {}
        offset = 0
        while True:
            query = {"include_ended": include_ended, "offset": offset}
            page = (await self._read(wire.KeyList, "get_session_keys", query)).session_keys
            # A key that is granted meanwhile pushes another onto the next page.
            keys.update((key.id, key) for key in page)
            if len(page) < _KEYS_IN_A_PAGE:
                return list(keys.values())
            offset += _KEYS_IN_A_PAGE

    async def wallet_limits(self) -> list[wire.AllowanceInfo]:
        """What all of the wallet's keys may spend together. Empty if it has set no limits."""
        return (await self._read(wire.KeyList, "get_session_keys", {"limit": 1})).wallet_limits or []

    def payments(
        self,
        *,
        after: int | None = 0,
        asset: str | None = None,
        session_key: str | None = None,
        reference: str | None = None,
        key_id: int | None = None,
        since: Moment | None = None,
    ) -> Stream[wire.Payment]:
        """Every payment after the one with the id `after`, oldest first: those made, and then each as it comes.

        It reconnects by itself for as long as it takes, and misses and repeats none. It raises if the key ends.
        """
        if after is not None and (type(after) is not int or after < 0):
            raise ValueError("after must be a payment's id, or 0 for the beginning")
        query: Json = {"after": after or 0, "asset": asset, "session_key": session_key, "reference": reference}
        query |= {"key_id": key_id, **values.stretch(since, None)}
        return PaymentStream(self._link, self._credentials, query)

    async def list_payments(
        self,
        *,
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
        """One page of payments. Without `after`, the newest come first."""
        query: Json = {"after": after, "before": before, "limit": limit}
        query |= {"asset": asset, "session_key": session_key, "reference": reference, "key_id": key_id}
        query |= values.stretch(since, until)
        return (await self._read(wire.Payments, "get_payments", query)).payments

    async def events(self) -> Stream[wire.Event]:
        """The wallet's events from now on. If the socket is lost, it raises `Unreachable`: read the state again."""
        return await EventStream.open(self._link, self._credentials)

    async def transactions(
        self,
        *,
        account_id: str | None = None,
        asset: str | None = None,
        tx_type: wire.TransactionType | None = None,
        include_keys: bool | None = None,
        limit: int | None = None,
        offset: int | None = None,
        sort: wire.Sort | None = None,
    ) -> list[wire.Transaction]:
        query: Json = {"account_id": account_id, "asset": asset, "tx_type": tx_type, "include_keys": include_keys}
        query |= {"limit": limit, "offset": offset, "sort": sort}
        return (await self._read(wire.LedgerTransactions, "get_ledger_transactions", query)).ledger_transactions

    async def holds(
        self,
        *,
        id: int | None = None,
        status: wire.HoldStatus | None = None,
        limit: int | None = None,
        offset: int | None = None,
        sort: wire.Sort | None = None,
    ) -> list[wire.HoldInfo]:
        query = {"id": id, "status": status, "limit": limit, "offset": offset, "sort": sort}
        return (await self._read(wire.Holds, "get_holds", query)).holds

    async def settlement_of(self, hold_id: int) -> wire.Payment | None:
        """The payment by which this wallet got its part of a hold. That is what `refund` takes the id of."""
        for hold in await self.holds(id=hold_id, status="settled"):
            after = hold.id
            # Anyone can use the same reference, so there may be pages of others.
            while page := await self.list_payments(reference=hold.reference, after=after):
                for payment in page:
                    if payment.hold_id == hold_id and payment.kind == "hold_settlement":
                        return payment
                after = page[-1].id
        return None

    async def withdrawals(
        self,
        *,
        status: wire.WithdrawalStatus | None = None,
        limit: int | None = None,
        offset: int | None = None,
        sort: wire.Sort | None = None,
    ) -> list[wire.WithdrawalInfo]:
        query = {"status": status, "limit": limit, "offset": offset, "sort": sort}
        return (await self._read(wire.Withdrawals, "get_withdrawals", query)).withdrawals

    async def approvals(
        self,
        *,
        status: wire.ApprovalStatus | None = None,
        reference: str | None = None,
        limit: int | None = None,
        offset: int | None = None,
        sort: wire.Sort | None = None,
    ) -> list[wire.ApprovalInfo]:
        query = {"status": status, "reference": reference, "limit": limit, "offset": offset, "sort": sort}
        return (await self._read(wire.Approvals, "get_approvals", query)).approvals

    async def app_sessions(
        self,
        *,
        participant: str | None = None,
        status: wire.AppStatus | None = None,
        limit: int | None = None,
        offset: int | None = None,
        sort: wire.Sort | None = None,
    ) -> list[wire.AppSessionInfo]:
        query = {"participant": participant, "status": status, "limit": limit, "offset": offset, "sort": sort}
        return (await self._read(wire.AppSessions, "get_app_sessions", query)).app_sessions

    async def app_definition(self, app_session_id: str) -> wire.AppDefinition:
        return await self._read(wire.AppDefinition, "get_app_definition", {"app_session_id": app_session_id})

    async def user_tag(self) -> str:
        """The short name by which others can pay the wallet."""
        return (await self._read(wire.UserTag, "get_user_tag", {})).tag

    async def _read(self, kind: type[T], method: str, params: Json) -> T:
        return read(kind, await self._link.patience.persist(lambda: self._credentials.ask(method, params)))

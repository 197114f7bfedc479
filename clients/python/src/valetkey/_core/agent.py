from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from .. import wire
from . import terms, values
from .accepting import PaymentMethod, Price, accept_payment
from .codec import canonical, read
from .credentials import Signatory
from .deposit import Web3Like, deposit_transaction
from .link import Link
from .reader import Reader
from .retry import under
from .signing import Key, SignedCall, Signer
from .terms import Addresses, Allow, Powers, Scope
from .values import Amount, Json, Moment, Span, address

Split = Iterable[wire.Share | tuple[str, Amount, str]]
"""Each is a participant, an amount and an asset."""
Batch = Iterable[tuple[str, Amount, str]]
"""Each is a destination, an amount and an asset."""


class Agent(Reader):
    """One key acting for one wallet. It signs every call, and needs no login."""

    def __init__(self, link: Link, signer: Signer, wallet: str | None) -> None:
        key = Key(signer, link.io)
        wallet = key.address if wallet is None else address(wallet, "wallet")
        self._signatory = Signatory(link, key, wallet)
        super().__init__(link, wallet, self._signatory)
        self.address = key.address
        """The signer's."""

    # Paying. Each takes effect once, however often it has to be sent. If that stays unknown, it raises InDoubt.
    # The result's `first` is False if the payment had been made before, as by another bot. After InDoubt, give its
    # `attempt`, so that `first` says whether your earlier try paid.

    async def transfer(
        self,
        to: str | wire.UserTag,
        amount: Amount,
        asset: str,
        *,
        reference: str | None = None,
        attempt: str | None = None,
    ) -> wire.Transaction:
        """Give a `reference`, such as an order's id, to pay once across a restart of your program too."""
        return (await self.transfer_many(to, {asset: amount}, reference=reference, attempt=attempt))[0]

    async def transfer_many(
        self,
        to: str | wire.UserTag,
        amounts: Mapping[str, Amount],
        *,
        reference: str | None = None,
        attempt: str | None = None,
    ) -> list[wire.Transaction]:
        """Pays several assets, all or nothing."""
        payee = (
            {"destination_user_tag": to.tag}
            if isinstance(to, wire.UserTag)
            else {"destination": address(to, "the payee")}
        )
        reference = values.reference_or_new(reference)
        params = {**payee, "allocations": values.allocations(amounts), "reference": reference}
        return await self._signatory.pay(wire.Transaction, "transactions", "transfer", params, attempt)

    async def transfer_batch(
        self, items: Batch, *, reference: str | None = None, attempt: str | None = None
    ) -> list[wire.Transaction]:
        """Pays many wallets with one signature, all or nothing. Gives a transaction for each item, in their order."""
        params = {"transfers": values.batch_items(items), "reference": values.reference_or_new(reference)}
        return await self._signatory.pay(wire.Transaction, "transactions", "transfer_batch", params, attempt)

    async def create_hold(
        self,
        payee: str,
        amount: Amount,
        asset: str,
        *,
        reference: str | None = None,
        expires_in: Span | None = None,
        expires_at: Moment | None = None,
        attempt: str | None = None,
    ) -> wire.HoldInfo:
        """Reserves a sum, of which the payee can later take up to all. To repeat it after a restart, use expires_at."""
        reference = values.reference_or_new(reference)
        params: Json = {"payee": address(payee, "the payee"), "amount": values.amount(amount), "asset": asset}
        params |= {"reference": reference, "expires_at": self._expiry(expires_in, expires_at)}
        return (await self._signatory.pay(wire.HoldInfo, "hold", "create_hold", params, attempt))[0]

    async def settle_hold(self, hold_id: int, amount: Amount) -> wire.HoldInfo:
        """As the payee: takes `amount`, and returns the rest."""
        return (
            await self._signatory.repeat(
                wire.Held, "settle_hold", {"hold_id": hold_id, "amount": values.amount(amount)}
            )
        ).hold

    async def release_hold(self, hold_id: int) -> wire.HoldInfo:
        """As the payee: returns all of it."""
        return (await self._signatory.repeat(wire.Held, "release_hold", {"hold_id": hold_id})).hold

    async def refund(
        self, payment_id: int, amount: Amount, *, reference: str | None = None, attempt: str | None = None
    ) -> wire.Transaction:
        """Gives back part or all of a payment that the wallet has received. The payer's key gets its budget back."""
        reference = values.reference_or_new(reference)
        params = {"payment_id": payment_id, "amount": values.amount(amount), "reference": reference}
        return (await self._signatory.pay(wire.Transaction, "transactions", "refund", params, attempt))[0]

    async def accept_payment(
        self,
        call: SignedCall | Mapping[str, Any],
        *,
        asset: str,
        amount: Amount,
        method: PaymentMethod | None = None,
        reference: str | None = None,
        lasts_for: Span = "30s",
        attempt: str | None = None,
    ) -> wire.Transaction | wire.HoldInfo:
        """As a shop: relays a customer's signed transfer or hold, if it pays this wallet exactly `amount`.

        It returns only if this call made the payment, so each is served once. Otherwise it raises `NotAccepted`, the
        broker's `Refusal`, or `InDoubt`. Without `method` the customer chooses, and a hold is yours to settle.
        """
        hold_seconds = values.seconds(lasts_for, "lasts_for")
        price = Price(self.wallet, asset, values.amount(amount), method, reference, hold_seconds)
        return await accept_payment(self._link, call, price, attempt)

    async def deposit_transaction(
        self, amount: Amount, asset: str, *, node: Web3Like, force: bool = False
    ) -> wire.ChainTransaction:
        """As the wallet: what to send on the chain for a deposit, once it is checked that the broker would credit it.

        With `force`, it is given even while the broker is behind the chain, or the vault is paused.
        """
        if not self._signatory.is_wallet:
            raise TypeError("a deposit is credited to its sender, so the wallet itself must send it, and not a key")
        # The broker refuses this to a session key that has not named its wallet.
        await self.balances()
        return await deposit_transaction(
            self._link, self.wallet, values.amount(amount), values.text(asset, "asset"), node, force
        )

    async def withdraw(
        self, to: str, amount: Amount, asset: str, *, reference: str | None = None, attempt: str | None = None
    ) -> wire.WithdrawalInfo:
        """Sets the sum aside. Nothing reaches the chain until someone sends the result's `transaction`, in time."""
        reference = values.reference_or_new(reference)
        params = {
            "to": address(to, "the recipient"),
            "amount": values.amount(amount),
            "asset": asset,
            "reference": reference,
        }
        return (await self._signatory.pay(wire.WithdrawalInfo, "withdrawal", "withdraw", params, attempt))[0]

    # Approvals.

    async def request_approval(
        self,
        to: str,
        amounts: Mapping[str, Amount],
        *,
        reference: str | None = None,
        note: str | None = None,
        expires_in: Span | None = None,
        expires_at: Moment | None = None,
        attempt: str | None = None,
    ) -> wire.ApprovalInfo:
        """Asks the wallet for a payment beyond the key's limits. The same again gives the approval as it is now."""
        reference = values.reference_or_new(reference)
        params: Json = {"destination": address(to, "the payee"), "allocations": values.allocations(amounts)}
        params |= {"reference": reference, "note": note}
        if expires_in is not None or expires_at is not None:
            params["expires_at"] = self._expiry(expires_in, expires_at)
        return (await self._signatory.pay(wire.ApprovalInfo, "approval", "request_approval", params, attempt))[0]

    async def approve(self, approval: wire.ApprovalInfo) -> wire.Approved:
        """Pays what a key has asked for. Show the owner `approval` first: its terms are what is signed."""
        if not isinstance(approval, wire.ApprovalInfo):
            raise TypeError("approve takes the approval itself, as approvals() gives it")
        sums = [{"asset": it.asset, "amount": values.amount(it.amount)} for it in approval.allocations]
        params = {"approval_id": approval.id, "destination": approval.destination, "allocations": sums}
        with under(approval.reference, params):
            return await self._signatory.repeat(wire.Approved, "approve_payment", params)

    async def deny(self, approval_id: int) -> wire.ApprovalInfo:
        return (
            await self._signatory.repeat(wire.ApprovalUpdate, "deny_payment", {"approval_id": approval_id})
        ).approval

    # Keys. These are not retried, since a late attempt could undo what the owner has done meanwhile.

    async def grant(
        self,
        key: str,
        *,
        application: str,
        allow: Allow | None = None,
        unrestricted: bool = False,
        expires_in: Span | None = None,
        expires_at: Moment | None = None,
        scope: Scope | None = None,
        recipients: Addresses | None = None,
        may: Powers | None = None,
    ) -> wire.Session:
        """As the wallet: grants `key` its terms, or renews it. That replaces any other key of the `application`.

        With `unrestricted` in place of `allow`, the key may spend all that the wallet has.
        """
        if not self._signatory.is_wallet:
            raise TypeError("only the wallet itself can grant a key; a key can delegate")
        if address(key, "the key").lower() == self.wallet.lower():
            raise ValueError("the key is the wallet itself, which no limit would bind; make a new key")
        if (allow is None) != (unrestricted is True):
            raise ValueError('give either allow, such as {"usdc": "100/day"}, or unrestricted=True for no limit')
        policy = {
            "address": self.wallet,
            "session_key": key,
            "application": values.text(application, "application"),
            "scope": terms.scope_text(scope, recipients, may),
            "allowances": [] if allow is None else terms.limits(allow),
            "expires_at": await self._key_expiry(expires_in, expires_at),
        }
        asked = await self._link.patience.persist(lambda: self._link.call("auth_request", canonical(policy)))
        challenge = read(wire.Challenge, asked).challenge_message
        answer = {"challenge": challenge, "signature": await self._signatory.key.sign_policy(policy, challenge)}
        return read(wire.Session, await self._link.call("auth_verify", canonical(answer)))

    async def delegate(
        self,
        sub_key: Signer,
        *,
        allow: Allow,
        name: str | None = None,
        expires_in: Span | None = None,
        expires_at: Moment | None = None,
        scope: Scope | None = None,
        recipients: Addresses | None = None,
        may: Powers | None = None,
        follows_parent: bool = False,
    ) -> "Agent":
        """Makes `sub_key` a key that shares this one's limits, and gives its agent.

        Its end is cut to this key's for good, unless it `follows_parent`: then renewing this key in time prolongs it.
        """
        agent = Agent(self._link, sub_key, self.wallet)
        params: Json = {"session_key": agent.address, "name": name, "allowances": terms.limits(allow)}
        params |= {
            "scope": terms.scope_text(scope, recipients, may),
            "expires_at": await self._key_expiry(expires_in, expires_at),
            # Every broker takes its absence for false.
            "follows_parent": follows_parent or None,
        }
        await self._signatory.once(object, "delegate_session_key", params, [agent._signatory.key])
        return agent

    async def renew_sub_key(
        self,
        key: str,
        *,
        allow: Allow | None = None,
        expires_in: Span | None = None,
        expires_at: Moment | None = None,
        follows_parent: bool | None = None,
    ) -> wire.KeyDetails:
        """As the wallet, or as an ancestor that may delegate. What is left out stays, and what it has spent counts."""
        params: Json = {"session_key": address(key, "the key"), "follows_parent": follows_parent}
        if allow is not None:
            params["allowances"] = terms.limits(allow)
        if expires_in is not None or expires_at is not None:
            params["expires_at"] = await self._key_expiry(expires_in, expires_at)
        return (await self._signatory.once(wire.RenewedKey, "renew_sub_key", params)).session_key

    async def set_wallet_limits(self, allow: Allow | Literal["none"]) -> list[wire.AllowanceInfo]:
        """As the wallet: caps what all its keys spend together, or lifts the caps. An unlisted asset has no cap."""
        params: Json = {"none": True} if allow == "none" else {"allowances": terms.limits(allow)}
        return (await self._signatory.once(wire.WalletLimitsUpdate, "set_wallet_limits", params)).wallet_limits

    async def rotate(self, new_key: Signer, *, key: str | None = None, ksn: int | None = None) -> "Agent":
        """Moves a grant to `new_key`, and gives its agent. It is this key's own grant, unless `key` names another."""
        agent, old = Agent(self._link, new_key, self.wallet), self.address if key is None else address(key, "key")
        if ksn is None:
            ksn = next((it.ksn for it in await self.keys() if it.session_key.lower() == old.lower()), 0)
        params = {"session_key": old, "new_session_key": agent.address, "ksn": ksn}
        await self._signatory.once(object, "rotate_session_key", params, [agent._signatory.key])
        return agent

    async def revoke(self, key: str) -> None:
        """Ends one key for good, with the keys below it."""
        await self._signatory.once(object, "revoke_session_key", {"session_key": address(key, "the key")})

    async def pause(self, keys: Addresses) -> list[str]:
        """As the wallet, or a key that may pause. It takes addresses or "all", and gives the keys that it changed."""
        return (await self._signatory.once(wire.ChangedKeys, "pause_session_keys", terms.selection(keys))).session_keys

    async def resume(self, keys: Addresses) -> list[str]:
        return (await self._signatory.once(wire.ChangedKeys, "resume_session_keys", terms.selection(keys))).session_keys

    async def revoke_many(self, keys: Addresses) -> list[str]:
        return (await self._signatory.once(wire.ChangedKeys, "revoke_session_keys", terms.selection(keys))).session_keys

    # App sessions. A step is not retried: after `Unreachable`, read the session's version.

    async def create_app_session(
        self,
        stakes: Split,
        *,
        application: str,
        participants: Sequence[str],
        weights: Sequence[int],
        quorum: int,
        protocol: wire.AppProtocol = "NitroRPC/0.4",
        challenge: int = 0,
        nonce: int | None = None,
        session_data: str | None = None,
        cosigners: Iterable[Signer] = (),
    ) -> wire.AppState:
        """By default the nonce is the time. To gather signatures from afar, see `prove` and `cosign`."""
        definition: Json = {"application": application, "protocol": protocol, "participants": participants}
        definition |= {"weights": weights, "quorum": quorum, "challenge": challenge}
        definition["nonce"] = self._link.now() if nonce is None else nonce
        return await self._step("create_app_session", {"definition": definition}, stakes, session_data, cosigners)

    async def submit_app_state(
        self,
        app_session_id: str,
        split: Split,
        *,
        version: int | None = None,
        intent: wire.Intent | None = None,
        session_data: str | None = None,
        cosigners: Iterable[Signer] = (),
    ) -> wire.AppState:
        """`version` is the new one. With it, `intent` is "operate" by default."""
        intent = "operate" if intent is None and version is not None else intent
        params = {"app_session_id": app_session_id, "version": version, "intent": intent}
        return await self._step("submit_app_state", params, split, session_data, cosigners)

    async def close_app_session(
        self, app_session_id: str, payout: Split, *, session_data: str | None = None, cosigners: Iterable[Signer] = ()
    ) -> wire.AppState:
        return await self._step(
            "close_app_session", {"app_session_id": app_session_id}, payout, session_data, cosigners
        )

    # Membership and logins.

    async def log_in(self, *, expires_in: Span | None = None) -> wire.TimedSession:
        """Gives a token for `Broker.resume`, which lasts a day at most."""
        params = {} if expires_in is None else {"ttl_secs": values.seconds(expires_in)}
        return await self._signatory.repeat(wire.TimedSession, "auth_login", params)

    async def register(self, invitation: str | None = None) -> None:
        await self._signatory.repeat(object, "register", {"invitation": invitation})

    async def invite(
        self,
        *,
        max_uses: int = 1,
        invitee: str | None = None,
        expires_in: Span | None = None,
        expires_at: Moment | None = None,
    ) -> str:
        """Gives a code with which others can register."""
        params = terms.invitation(max_uses, invitee, self._expiry(expires_in, expires_at))
        return (await self._signatory.once(wire.InvitationCode, "create_invitation", params)).invitation

    # Any method, with its params and its result as they are on the wire.

    async def call(
        self, method: str, params: Mapping[str, Any] | None = None, *, cosigners: Iterable[Signer] = ()
    ) -> Any:
        """Only a read is retried."""
        params = values.checked(method, params, "valid_until")
        if wire.METHODS[method][0] == "read":
            return await self._read(object, method, params)
        return await self._signatory.once(object, method, params, self._keys(cosigners))

    async def prove(self, method: str, params: Mapping[str, Any] | None = None) -> SignedCall:
        """Signs a call without sending it. Anyone can then submit it, once, while it is fresh."""
        return await self._signatory.prove(method, values.checked(method, params, "valid_until"))

    async def cosign(self, call: SignedCall) -> SignedCall:
        """Adds this key's signature to a call that another party began. Read its `method` and `params` first."""
        return await self._signatory.key.sign_call(call, self._link.address)

    async def _step(
        self, method: str, params: Json, split: Split, session_data: str | None, cosigners: Iterable[Signer]
    ) -> wire.AppState:
        params = {**params, "allocations": values.shares(split), "session_data": session_data}
        return await self._signatory.once(wire.AppState, method, params, self._keys(cosigners))

    def _keys(self, signers: Iterable[Signer]) -> list[Key]:
        return [Key(signer, self._link.io) for signer in signers]

    async def _key_expiry(self, expires_in: Span | None, expires_at: Moment | None) -> int:
        # A slip raises here, before anything is sent.
        self._expiry(expires_in, expires_at)
        await self._link.check_time()
        return self._expiry(expires_in, expires_at)

    def _expiry(self, expires_in: Span | None, expires_at: Moment | None) -> int:
        return values.expiry(expires_in, expires_at, self._link.now())

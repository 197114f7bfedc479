"""The two ways of making calls for a wallet: with a token, which only reads, and with a key."""

import secrets
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

from ..wire import TimedSession
from . import http
from .attempted import Attempted, mark
from .channel import Channel
from .codec import canonical, read
from .doubts import try_of
from .errors import Refusal, UnexpectedAnswer, Unsettled
from .io import PerPlace
from .link import Link
from .retry import under
from .signing import Key, SignedCall, unsigned, with_proof
from .values import Json, checked_attempt

T = TypeVar("T")
A = TypeVar("A", bound=Attempted)

# How long a person has to confirm a request on their device.
_PROMPT_SECONDS = 600
_MOST_SIGNINGS_IN_A_ROW = 3


class Token:
    def __init__(self, link: Link, token: str) -> None:
        self._link = link
        self._token = token

    async def ask(self, method: str, params: Json) -> Any:
        """It goes over HTTP, since a socket has one login and may serve several wallets."""
        self._link.patience.check_open()
        await self._link.features.check(method, params)
        return await http.post(self._link.io, f"{self._link.origin}/rpc", self._token, method, params)

    async def subscribe(self, channel: Channel) -> None:
        await channel.call("auth_verify", canonical({"jwt": self._token}))
        await channel.call("subscribe_events", "{}")


class Signatory:
    """Signs, retries, and spares a person needless prompts."""

    def __init__(self, link: Link, key: Key, wallet: str) -> None:
        self.key = key
        self.is_wallet = key.address.lower() == wallet.lower()
        self._link = link
        self._wallet = wallet
        # The wallet itself, behind a device or a contract.
        self._is_slow = self.is_wallet and not key.is_in_memory
        self._logging_in = PerPlace(link.io, link.io.lock)
        self._token: Token | None = None

    async def prove(self, method: str, params: Json, cosigners: Sequence[Key] = ()) -> SignedCall:
        now = self._link.now()
        if self._is_slow and params.get("valid_until") is None:
            params = {**params, "valid_until": now // 1000 + _PROMPT_SECONDS}
        call = unsigned(method, params, self._wallet, now)
        for key in (self.key, *cosigners):
            call = await key.sign_call(call, self._link.address)
        return call

    async def once(self, kind: type[T], method: str, params: Json, cosigners: Sequence[Key] = ()) -> T:
        """For a change that a late second attempt could undo or double."""
        return read(kind, await self._tries(method, params, cosigners=cosigners)())

    async def repeat(self, kind: type[T], method: str, params: Json) -> T:
        """For a change that gives its first result again."""
        return read(kind, await self._link.patience.persist(self._tries(method, params, is_repeatable=True)))

    async def pay(self, kind: type[A], field: str, method: str, params: Json, attempt: str | None) -> list[A]:
        """Gives what the result has in `field`, one or many. Any other answer leaves the payment in doubt."""
        attempt = secrets.token_hex(16) if attempt is None else checked_attempt(attempt)
        with under(params["reference"], params, attempt):
            result = await self._link.patience.persist(self._tries(method, params, is_repeatable=True, attempt=attempt))
            if not isinstance(result, dict) or not (made := result.get(field)):
                raise UnexpectedAnswer(f"the answer has no {field}")
            parts = [read(kind, part) for part in (made if isinstance(made, list) else [made])]
        for part in parts:
            mark(part, result.get("first"))
        return parts

    async def ask(self, method: str, params: Json) -> Any:
        if self._is_slow:
            return await self._with_token(lambda token: token.ask(method, params))
        return await self.once(object, method, params)

    async def subscribe(self, channel: Channel) -> None:
        if self._is_slow:
            await self._with_token(lambda token: token.subscribe(channel))
        else:
            await self._tries("subscribe_events", {}, channel=channel)()

    async def _with_token(self, use: Callable[[Token], Awaitable[T]]) -> T:
        """A slow wallet logs in once, and reads with the token."""
        token = await self._log_in(instead_of=None)
        try:
            return await use(token)
        except Refusal as refusal:
            if refusal.reason not in ("session_expired", "session_revoked", "invalid_token"):
                raise
        return await use(await self._log_in(instead_of=token))

    async def _log_in(self, instead_of: Token | None) -> Token:
        async with self._logging_in.get():
            if self._token is None or self._token is instead_of:
                self._token = Token(self._link, (await self.repeat(TimedSession, "auth_login", {})).jwt_token or "")
            return self._token

    def _tries(
        self,
        method: str,
        params: Json,
        *,
        cosigners: Sequence[Key] = (),
        is_repeatable: bool = False,
        attempt: str | None = None,
        channel: Channel | None = None,
    ) -> Callable[[], Awaitable[Any]]:
        """Each call of the result is one try. They share a signature, until the broker will not take it."""
        call: SignedCall | None = None
        signer = None if cosigners else self.key.address

        async def send(signings: int = 1) -> Any:
            nonlocal call
            await self._link.features.check(method, params)
            call = call or await self.prove(method, params, cosigners)
            try:
                if payment := try_of(call, attempt, signer):
                    return await self._link.pay(method, with_proof(call, attempt), payment)
                return await (channel or self._link).call(method, with_proof(call, attempt))
            except (Refusal, Unsettled) as error:
                refusal = error.refusal if isinstance(error, Unsettled) else error
                is_spent = refusal.reason == "stale_timestamp" or (is_repeatable and refusal.reason == "replayed")
                if "server_time" in refusal.details:
                    self._link.set_time(refusal.details["server_time"])
                if not is_spent or signings == _MOST_SIGNINGS_IN_A_ROW:
                    raise
            call = None
            return await send(signings + 1)

        return send

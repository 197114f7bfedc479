"""The two ways of making calls for a wallet: with a token, which only reads, and with a key."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

from ..wire import TimedSession
from . import http
from .channel import Channel
from .codec import canonical, read
from .errors import Refusal
from .link import Link
from .retry import under
from .signing import Key, SignedCall, unsigned, with_proof
from .values import Json

T = TypeVar("T")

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
        self._logging_in = link.io.lock()
        self._token: Token | None = None

    async def prove(self, method: str, params: Json, cosigners: Sequence[Key] = ()) -> SignedCall:
        now = self._link.now()
        timed = {**params, "valid_until": now // 1000 + _PROMPT_SECONDS} if self._is_slow else params
        call = unsigned(method, timed, self._wallet, now)
        for key in (self.key, *cosigners):
            call = await key.sign_call(call, self._link.address)
        return call

    async def once(self, kind: type[T], method: str, params: Json, cosigners: Sequence[Key] = ()) -> T:
        """For a change that a late second attempt could undo or double."""
        return read(kind, await self._attempts(method, params, cosigners, self._link)())

    async def repeat(self, kind: type[T], method: str, params: Json) -> T:
        """For a change that gives its first result again."""
        attempt = self._attempts(method, params, (), self._link, is_repeatable=True)
        return read(kind, await self._link.patience.persist(attempt))

    async def pay(self, kind: type[T], method: str, params: Json, reference: str) -> T:
        with under(reference, params):
            return await self.repeat(kind, method, params)

    async def ask(self, method: str, params: Json) -> Any:
        if self._is_slow:
            return await self._with_token(lambda token: token.ask(method, params))
        return await self.once(object, method, params)

    async def subscribe(self, channel: Channel) -> None:
        if self._is_slow:
            await self._with_token(lambda token: token.subscribe(channel))
        else:
            await self._attempts("subscribe_events", {}, (), channel)()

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
        async with self._logging_in:
            if self._token is None or self._token is instead_of:
                self._token = Token(self._link, (await self.repeat(TimedSession, "auth_login", {})).jwt_token or "")
            return self._token

    def _attempts(
        self, method: str, params: Json, cosigners: Sequence[Key], over: Link | Channel, *, is_repeatable: bool = False
    ) -> Callable[[], Awaitable[Any]]:
        """Each call of the result is one attempt. They share a signature, until the broker will not take it."""
        call: SignedCall | None = None

        async def attempt(signings: int = 1) -> Any:
            nonlocal call
            call = call or await self.prove(method, params, cosigners)
            try:
                return await over.call(method, with_proof(call))
            except Refusal as refusal:
                is_spent = refusal.reason == "stale_timestamp" or (is_repeatable and refusal.reason == "replayed")
                if "server_time" in refusal.details:
                    self._link.set_time(refusal.details["server_time"])
                if not is_spent or signings == _MOST_SIGNINGS_IN_A_ROW:
                    raise
            call = None
            return await attempt(signings + 1)

        return attempt

import time
from contextlib import AbstractAsyncContextManager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar
from urllib.parse import urlencode

from ..wire import BrokerConfig, RequestLimits, ServerTime
from . import http
from .channel import Channel
from .codec import canonical, read
from .doubts import Doubts, Try
from .errors import Refusal, UnexpectedAnswer, Unreachable, ValetkeyError
from .features import Features
from .io import Io, PerPlace
from .retry import Patience
from .signing import Key
from .turns import Turns
from .values import Json

T = TypeVar("T")


@dataclass
class _Sockets:
    """Those of one process, or of one event loop."""

    dialling: AbstractAsyncContextManager[object]
    opened: list[Channel] = field(default_factory=list)
    current: Channel | None = None
    last_failure: Unreachable | None = None


class Link:
    """A connection that comes back, to the same broker, and what is known of that broker's clock."""

    def __init__(
        self, url: str, patience: float, login: Key | None, login_wallet: str | None, token: str | None, io: Io
    ) -> None:
        self.origin = http.origin_of(url)
        self.io = io
        self.patience = Patience(patience, io)
        self.features = Features(lambda: self.call("rpc.discover", "{}"))
        self.address = ""
        """The address that proofs are bound to, once it has connected."""
        self._login = login
        self._login_wallet = login_wallet
        self._headers = {} if token is None else {"Authorization": f"Bearer {token}"}
        self._sockets = PerPlace(io, lambda: _Sockets(io.lock()))
        self._doubts = Doubts()
        self._turns = Turns(io)
        self._clock_error_ms = 0

    def now(self) -> int:
        """The broker's time, in Unix milliseconds."""
        return int(time.time() * 1000) + self._clock_error_ms

    def set_time(self, server_time: int) -> None:
        self._clock_error_ms = server_time - int(time.time() * 1000)

    async def check_time(self) -> None:
        """No refusal would tell that a key's expiry was counted on a clock that has since jumped."""

        async def ask() -> None:
            await self._learn_time(await self.shared())

        await self.patience.persist(ask)

    async def try_to_learn_time(self) -> None:
        """If the broker does not answer, what was known of its clock stays."""
        with suppress(ValetkeyError):
            await self._learn_time(await self.shared())

    async def call(self, method: str, params: str) -> Any:
        return await (await self.shared()).call(method, params)

    async def ask(self, kind: type[T], method: str, params: Json) -> T:
        """For a method that needs no proof. It is retried."""
        return read(kind, await self.patience.persist(lambda: self.call(method, canonical(params))))

    async def submit(self, method: str, params: str, payment: Try | None) -> Any:
        """Sends a signed call once, as a payment if it is one."""
        return await (self.pay(method, params, payment) if payment else self.call(method, params))

    async def pay(self, method: str, params: str, sent: Try) -> Any:
        """Sends a payment once. It raises a `Refusal` only if no other try at that payment can still take effect."""
        return await self._turns.take(sent.subject, lambda: self._pay_in_turn(method, params, sent))

    async def _pay_in_turn(self, method: str, params: str, sent: Try) -> Any:
        broker_time = None
        try:
            channel = await self.shared()
            if self._doubts.has_earlier(sent):
                broker_time = await self._learn_time(channel)
            self._doubts.note_sending(sent, channel.limits.request_window_secs * 1000)
            result = await channel.call(method, params)
        except Refusal as refusal:
            self._doubts.check_settled(sent, refusal, broker_time)
            raise
        self._doubts.settle(sent)
        return result

    async def shared(self) -> Channel:
        """The socket that calls go over, after one try to replace it if it has been lost."""
        self.patience.check_open()
        sockets = self._sockets.get()
        if (current := sockets.current) and current.is_open:
            return current
        failure = sockets.last_failure
        async with sockets.dialling:
            if sockets.current and sockets.current.is_open:
                return sockets.current
            # Those who waited for a try that failed do not each make their own.
            if sockets.last_failure and sockets.last_failure is not failure:
                raise Unreachable(str(sockets.last_failure))
            try:
                sockets.current = await self.dial()
            except Unreachable as error:
                sockets.last_failure = error
                raise
            return sockets.current

    async def dial(self) -> Channel:
        """A new socket. Closing the link closes it too."""
        self.patience.check_open()
        url = f"{self.origin.replace('http', 'ws', 1)}/rpc"
        channel = Channel(await self.io.open_socket(url, await self._credentials(), self._headers), url, self.io)
        opened = self._sockets.get().opened
        opened.append(channel)
        try:
            self.patience.check_open()
            await self._greet(channel)
        except BaseException:
            await channel.close()
            raise
        finally:
            for ended in [it for it in opened if not it.is_open]:
                with suppress(ValueError):
                    opened.remove(ended)
        return channel

    async def close(self) -> None:
        self.patience.is_closed = True
        for channel in list(self._sockets.get().opened):
            await channel.close()

    async def _greet(self, channel: Channel) -> None:
        address = read(BrokerConfig, await channel.call("get_config", "{}")).broker_address
        self.address = self.address or address
        # Another broker has another ledger, which knows none of our references.
        if address != self.address:
            raise UnexpectedAnswer(f"broker {self.address} has been replaced by {address}")
        await self._learn_time(channel)
        try:
            channel.limits = read(RequestLimits, await channel.call("get_request_limits", "{}"))
        except Refusal as refusal:
            if refusal.reason != "unknown_method":
                raise

    async def _learn_time(self, channel: Channel) -> int | None:
        try:
            server_time = read(ServerTime, await channel.call("get_time", "{}")).server_time
        except Refusal:
            # An earlier broker tells its time only in a refusal.
            return None
        self.set_time(server_time)
        return server_time

    async def _credentials(self) -> str:
        if not self._login:
            return ""
        nonce = (await http.get(self.io, f"{self.origin}/auth/nonce?public_key={self._login.address}"))["nonce"]
        answer = {"pubkey": self._login.address, "nonce": nonce, "sig": await self._login.sign_text(f"login:{nonce}")}
        return f"?{urlencode(answer | ({'wallet': self._login_wallet} if self._login_wallet else {}))}"

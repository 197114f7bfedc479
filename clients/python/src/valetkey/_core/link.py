import time
from contextlib import suppress
from typing import Any
from urllib.parse import urlencode

from ..wire import BrokerConfig, ServerTime
from . import http
from .channel import Channel
from .codec import read
from .errors import Refusal, UnexpectedAnswer, Unreachable
from .io import Io
from .retry import Patience
from .signing import Key


class Link:
    """A connection that comes back, to the same broker, and what is known of that broker's clock."""

    def __init__(
        self, url: str, patience: float, login: Key | None, login_wallet: str | None, token: str | None, io: Io
    ) -> None:
        self.origin = http.origin_of(url)
        self.io = io
        self.patience = Patience(patience, io)
        self.address = ""
        """The address that proofs are bound to, once it has connected."""
        self._login = login
        self._login_wallet = login_wallet
        self._headers = {} if token is None else {"Authorization": f"Bearer {token}"}
        self._dialling = io.lock()
        self._channels: list[Channel] = []
        self._current: Channel | None = None
        self._last_failure: Unreachable | None = None
        self._clock_error_ms = 0

    def now(self) -> int:
        """The broker's time, in Unix milliseconds."""
        return int(time.time() * 1000) + self._clock_error_ms

    def set_time(self, server_time: int) -> None:
        self._clock_error_ms = server_time - int(time.time() * 1000)

    async def check_time(self) -> None:
        """No refusal would tell that a key's expiry was counted on a clock that has since jumped."""

        async def attempt() -> None:
            await self._learn_time(await self.shared())

        await self.patience.persist(attempt)

    async def call(self, method: str, params: str) -> Any:
        return await (await self.shared()).call(method, params)

    async def shared(self) -> Channel:
        """The socket that calls go over, after one attempt to replace it if it has been lost."""
        if (current := self._current) and current.is_open:
            return current
        failure = self._last_failure
        async with self._dialling:
            if self._current and self._current.is_open:
                return self._current
            # Those who waited for an attempt that failed do not each make their own.
            if self._last_failure and self._last_failure is not failure:
                raise Unreachable(str(self._last_failure))
            try:
                self._current = await self.dial()
            except Unreachable as error:
                self._last_failure = error
                raise
            return self._current

    async def dial(self) -> Channel:
        """A new socket. Closing the link closes it too."""
        self.patience.check_open()
        url = f"{self.origin.replace('http', 'ws', 1)}/rpc"
        channel = Channel(await self.io.open_socket(url, await self._credentials(), self._headers), url, self.io)
        self._channels.append(channel)
        try:
            self.patience.check_open()
            await self._greet(channel)
        except BaseException:
            await channel.close()
            raise
        finally:
            for ended in [it for it in self._channels if not it.is_open]:
                with suppress(ValueError):
                    self._channels.remove(ended)
        return channel

    async def close(self) -> None:
        self.patience.is_closed = True
        for channel in list(self._channels):
            await channel.close()

    async def _greet(self, channel: Channel) -> None:
        address = read(BrokerConfig, await channel.call("get_config", "{}")).broker_address
        self.address = self.address or address
        # Another broker has another ledger, which knows none of our references.
        if address != self.address:
            raise UnexpectedAnswer(f"broker {self.address} has been replaced by {address}")
        await self._learn_time(channel)

    async def _learn_time(self, channel: Channel) -> None:
        # An earlier broker tells its time only in a refusal.
        with suppress(Refusal):
            self.set_time(read(ServerTime, await channel.call("get_time", "{}")).server_time)

    async def _credentials(self) -> str:
        if not self._login:
            return ""
        nonce = (await http.get(self.io, f"{self.origin}/auth/nonce?public_key={self._login.address}"))["nonce"]
        answer = {"pubkey": self._login.address, "nonce": nonce, "sig": await self._login.sign_text(f"login:{nonce}")}
        return f"?{urlencode(answer | ({'wallet': self._login_wallet} if self._login_wallet else {}))}"

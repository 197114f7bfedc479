"""Following a wallet. Each stream has a socket of its own, so a slow reader costs no payment its answer."""

from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Generic, Self, TypeVar

from ..wire import EVENTS, Event, Payment, Payments
from .channel import Channel
from .codec import read
from .credentials import Signatory, Token
from .errors import ValetkeyError
from .link import Link
from .retry import BackOff, is_transient
from .values import Json

T = TypeVar("T")

# After this long, a socket is asked for a sign of life.
_QUIET_SECONDS = 15
_FULL_PAGE = 100


class Stream(Generic[T]):
    """Closing it, or its broker, ends the loop over it."""

    def __init__(self, link: Link, credentials: Signatory | Token, fetch: Callable[[], Awaitable[list[T]]]) -> None:
        self._link = link
        self._credentials = credentials
        self._fetch = fetch
        self._ready: deque[T] = deque()
        self._channel: Channel | None = None
        self._is_closed = False

    async def __aiter__(self) -> AsyncIterator[T]:
        """A loop that is left gives the socket up."""
        try:
            while (item := await anext(self, None)) is not None:
                yield item
        finally:
            await self.hang_up()

    async def __anext__(self) -> T:
        while not self._is_stopped:
            if self._ready:
                return self._ready.popleft()
            try:
                self._ready.extend(await self._fetch())
            except ValetkeyError:
                await self.hang_up()
                if not self._is_stopped:
                    raise
        await self.hang_up()
        raise StopAsyncIteration

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        self._is_closed = True
        await self.hang_up()

    @property
    def _is_stopped(self) -> bool:
        return self._is_closed or self._link.patience.is_closed

    async def _subscribe(self) -> Channel:
        channel = await self._link.dial()
        channel.keeps_events = True
        try:
            await self._credentials.subscribe(channel)
        except BaseException:
            await channel.close()
            raise
        self._channel = channel
        return channel

    async def hang_up(self) -> None:
        """Closes its socket. A stream of payments opens another when it is next read."""
        channel, self._channel = self._channel, None
        if channel:
            await channel.close()


class EventStream(Stream[Event]):
    @classmethod
    async def open(cls, link: Link, credentials: Signatory | Token) -> Stream[Event]:
        async def fetch() -> list[Event]:
            events = await channel.take_events(_QUIET_SECONDS)
            # A newer broker may have other kinds.
            return [read(EVENTS[event["type"]], event) for event in events if event["type"] in EVENTS]

        stream = cls(link, credentials, fetch)
        channel = await stream._subscribe()
        return stream


class PaymentStream(Stream[Payment]):
    """Payments only ever come by cursor, so none is missed or repeated. An event only says that it is time to look."""

    def __init__(self, link: Link, credentials: Signatory | Token, query: Json) -> None:
        super().__init__(link, credentials, self._next_page)
        self._query = query
        self._is_caught_up = False

    async def _next_page(self) -> list[Payment]:
        back_off = BackOff()
        while not self._is_stopped:
            try:
                return await self._try_next_page()
            except ValetkeyError as error:
                if not is_transient(error) or self._is_stopped:
                    raise
                await self.hang_up()
                await self._link.io.sleep(back_off.after(error))
        return []

    async def _try_next_page(self) -> list[Payment]:
        # Cleared first, so that a wait which is cancelled midway loses no wake-up.
        was_caught_up, self._is_caught_up = self._is_caught_up, False
        if not (channel := self._channel):
            await self._subscribe()
        elif not was_caught_up or await channel.take_events(_QUIET_SECONDS):
            await channel.drop_events()
        page = read(Payments, await self._credentials.ask("get_payments", self._query)).payments
        self._query["after"] = page[-1].id if page else self._query["after"]
        self._is_caught_up = len(page) < _FULL_PAGE
        return page

"""An `Io` whose coroutines block, and so never suspend."""

import inspect
import os
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, TypeVar

from websockets.protocol import State
from websockets.sync.client import connect

from ._core import network
from ._core.sockets import SETTINGS, as_unreachable

T = TypeVar("T")


def finish(work: Coroutine[Any, Any, T]) -> T:
    try:
        work.send(None)
    except StopIteration as end:
        value: T = end.value
        return value
    work.close()
    raise RuntimeError("a blocking call was suspended")


@dataclass(frozen=True)
class Process:
    id: int

    @property
    def is_gone(self) -> bool:
        # After a fork, the parent's sockets stay as they are: whatever closed one would close it for the parent too.
        return False


class BlockingSocket:
    def __init__(self, url: str, query: str, headers: dict[str, str]) -> None:
        self._url = url
        self._process = os.getpid()
        with as_unreachable(url), ExitStack() as stack:
            tcp = stack.enter_context(
                network.connect(url, network.proxy_for(url, has_token="Authorization" in headers))
            )
            # The library's reader would take a quiet while for a failure.
            tcp.settimeout(None)
            self._connection = stack.enter_context(
                connect(url + query, sock=tcp, additional_headers=headers, **SETTINGS)
            )
            self._stack = stack.pop_all()

    @property
    def is_open(self) -> bool:
        return self._connection.protocol.state is State.OPEN

    async def send(self, text: str) -> None:
        with as_unreachable(self._url):
            self._connection.send(text)

    async def receive(self, seconds: float) -> str | bytes | None:
        with as_unreachable(self._url):
            try:
                message: str | bytes = self._connection.recv(seconds)
            except TimeoutError:
                return None
            return message

    async def close(self) -> None:
        if os.getpid() == self._process:
            self._stack.close()


class BlockingLock:
    def __init__(self) -> None:
        self._lock = threading.Lock()

    async def __aenter__(self) -> None:
        self._lock.acquire()

    async def __aexit__(self, *_: object) -> None:
        self._lock.release()


class BlockingIo:
    def here(self) -> Process:
        return Process(os.getpid())

    async def open_socket(self, url: str, query: str, headers: dict[str, str]) -> BlockingSocket:
        return BlockingSocket(url, query, headers)

    async def run_blocking(self, work: Callable[[], T]) -> T:
        return work()

    async def resolve(self, value: T | Awaitable[T]) -> T:
        if inspect.isawaitable(value):
            raise TypeError("this signer or node is asynchronous; use valetkey.aio")
        return value

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)  # noqa: ASYNC251

    def lock(self) -> BlockingLock:
        return BlockingLock()

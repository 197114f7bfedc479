"""The core's classes, with each call run to its end. No rule lives here."""

import functools
from collections.abc import Callable, Coroutine, Iterator
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar

from . import wire
from ._blocking_io import BlockingIo, finish
from ._core import admin, agent, broker, reader, streams
from ._core.retry import DEFAULT_PATIENCE
from ._core.signing import Signer

P = ParamSpec("P")
T = TypeVar("T")
U = TypeVar("U")


def _wrapping(method: Callable[Concatenate[Any, P], T], wrap: Callable[[T], U]) -> Callable[Concatenate[Any, P], U]:
    @functools.wraps(method)
    def call(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> U:
        return wrap(method(self._core, *args, **kwargs))

    return call


def _blocking(method: Callable[Concatenate[Any, P], Coroutine[Any, Any, T]]) -> Callable[Concatenate[Any, P], T]:
    return _wrapping(method, finish)


class Stream(Generic[T]):
    """Closing it, or its broker, ends the loop over it."""

    def __init__(self, core: streams.Stream[T]) -> None:
        self._core = core

    def __iter__(self) -> Iterator[T]:
        """A loop that is left gives the socket up."""
        try:
            while (item := next(self, None)) is not None:
                yield item
        finally:
            finish(self._core.hang_up())

    def __next__(self) -> T:
        try:
            return finish(self._core.__anext__())
        except StopAsyncIteration:
            raise StopIteration from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        finish(self._core.close())


def _payments(stream: streams.Stream[wire.Payment]) -> Stream[wire.Payment]:
    return Stream(stream)


def _events(opening: Coroutine[Any, Any, streams.Stream[wire.Event]]) -> Stream[wire.Event]:
    return Stream(finish(opening))


def _agent(making: Coroutine[Any, Any, agent.Agent]) -> "Agent":
    return Agent(finish(making))


class Reader:
    """Reads one wallet. Every read is retried."""

    def __init__(self, core: reader.Reader) -> None:
        self._core = core
        self.wallet = core.wallet

    payments = _wrapping(reader.Reader.payments, _payments)
    events = _wrapping(reader.Reader.events, _events)
    balances = _blocking(reader.Reader.balances)
    balance = _blocking(reader.Reader.balance)
    keys = _blocking(reader.Reader.keys)
    wallet_limits = _blocking(reader.Reader.wallet_limits)
    list_payments = _blocking(reader.Reader.list_payments)
    transactions = _blocking(reader.Reader.transactions)
    holds = _blocking(reader.Reader.holds)
    settlement_of = _blocking(reader.Reader.settlement_of)
    withdrawals = _blocking(reader.Reader.withdrawals)
    approvals = _blocking(reader.Reader.approvals)
    app_sessions = _blocking(reader.Reader.app_sessions)
    app_definition = _blocking(reader.Reader.app_definition)
    user_tag = _blocking(reader.Reader.user_tag)


class Agent(Reader):
    """One key acting for one wallet. It signs every call, and needs no login."""

    def __init__(self, core: agent.Agent) -> None:
        super().__init__(core)
        self.address = core.address

    delegate = _wrapping(agent.Agent.delegate, _agent)
    rotate = _wrapping(agent.Agent.rotate, _agent)
    transfer = _blocking(agent.Agent.transfer)
    transfer_many = _blocking(agent.Agent.transfer_many)
    transfer_batch = _blocking(agent.Agent.transfer_batch)
    create_hold = _blocking(agent.Agent.create_hold)
    settle_hold = _blocking(agent.Agent.settle_hold)
    release_hold = _blocking(agent.Agent.release_hold)
    refund = _blocking(agent.Agent.refund)
    accept_payment = _blocking(agent.Agent.accept_payment)
    deposit_transaction = _blocking(agent.Agent.deposit_transaction)
    withdraw = _blocking(agent.Agent.withdraw)
    request_approval = _blocking(agent.Agent.request_approval)
    approve = _blocking(agent.Agent.approve)
    deny = _blocking(agent.Agent.deny)
    grant = _blocking(agent.Agent.grant)
    renew_sub_key = _blocking(agent.Agent.renew_sub_key)
    set_wallet_limits = _blocking(agent.Agent.set_wallet_limits)
    revoke = _blocking(agent.Agent.revoke)
    pause = _blocking(agent.Agent.pause)
    resume = _blocking(agent.Agent.resume)
    revoke_many = _blocking(agent.Agent.revoke_many)
    create_app_session = _blocking(agent.Agent.create_app_session)
    submit_app_state = _blocking(agent.Agent.submit_app_state)
    close_app_session = _blocking(agent.Agent.close_app_session)
    log_in = _blocking(agent.Agent.log_in)
    register = _blocking(agent.Agent.register)
    invite = _blocking(agent.Agent.invite)
    call = _blocking(agent.Agent.call)
    prove = _blocking(agent.Agent.prove)
    cosign = _blocking(agent.Agent.cosign)


class Broker:
    """One connection, which its agents and threads share. When it is lost, the next call opens another."""

    def __init__(self, core: broker.Broker) -> None:
        self._core = core

    @property
    def address(self) -> str:
        """The address that proofs are bound to."""
        return self._core.address

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    agent = _wrapping(broker.Broker.agent, Agent)
    resume = _wrapping(broker.Broker.resume, lambda resuming: Reader(finish(resuming)))
    assets = _blocking(broker.Broker.assets)
    chain = _blocking(broker.Broker.chain)
    submit = _blocking(broker.Broker.submit)
    close = _blocking(broker.Broker.close)


def connect(
    url: str,
    *,
    patience: float = DEFAULT_PATIENCE,
    login: Signer | None = None,
    login_wallet: str | None = None,
    token: str | None = None,
) -> Broker:
    """Connects to a URL such as http://127.0.0.1:8000. It fails at once if no broker is there.

    A call is retried for `patience` seconds. For a broker with `require_login`, `login` signs in each time that a
    socket is opened; if it is a session key, name its wallet in `login_wallet`. Or give the `token` of a login.
    """
    return Broker(finish(broker.open_broker(url, patience, login, login_wallet, token, BlockingIo())))


class Admin:
    """The operator's client. `url` is like http://127.0.0.1:8001. Bookings and reads are retried."""

    def __init__(self, url: str, token: str, *, patience: float = DEFAULT_PATIENCE) -> None:
        self._core = admin.Admin(url, token, patience, BlockingIo())

    credit = _blocking(admin.Admin.credit)
    debit = _blocking(admin.Admin.debit)
    wallet = _blocking(admin.Admin.wallet)
    list_payments = _blocking(admin.Admin.list_payments)
    revoke = _blocking(admin.Admin.revoke)
    invite = _blocking(admin.Admin.invite)
    release_hold = _blocking(admin.Admin.release_hold)
    close_app_session = _blocking(admin.Admin.close_app_session)
    rescan = _blocking(admin.Admin.rescan)
    call = _blocking(admin.Admin.call)

"""What a caller hears of a payment is true."""

import asyncio
import dataclasses
import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from support import ADMIN_TOKEN, Gateway, Relay, anyone, new_user

from valetkey import Admin, InDoubt, Refusal, Unreachable, aio, connect
from valetkey._blocking_io import BlockingSocket


@pytest.fixture
def freezer(server):
    """It keeps the first transfer back and hangs up."""

    def intercept(call, socket):
        if call["method"] != "transfer":
            return False
        gateway.sent.append(call)
        if len(gateway.sent) == 1:
            socket.close()
        if len(gateway.sent) == 3:
            gateway.has_refused.set()
        return len(gateway.sent) == 1

    with closing(Gateway(server, intercept)) as gateway:
        gateway.sent, gateway.has_refused = [], threading.Event()
        yield gateway


def test_a_try_that_lands_after_a_refusal_is_heard_of(server, freezer, user, shop):
    hold = user.bot.create_hold(shop.address, "500", "usdc", expires_in="5m")
    with connect(freezer.url) as broker, ThreadPoolExecutor() as thread:
        paying = thread.submit(broker.agent(user.key, wallet=user.address).transfer, shop.address, "7", "usdc")
        assert freezer.has_refused.wait(30)
        server.admin.release_hold(hold.id)
        freezer.deliver(freezer.sent[0])
        assert (paying.result().first, user.bot.balance("usdc")) == (True, 993)


@pytest.mark.parametrize("settings", ["auth.request_window_secs = 1"])
def test_a_refusal_is_believed_only_once_the_earlier_try_is_stale(freezer, user):
    user.owner.pause("all")
    with connect(freezer.url) as broker, pytest.raises(Refusal, match="paused"):
        broker.agent(user.key, wallet=user.address).transfer(anyone(), "7", "usdc")
    user.owner.resume("all")
    assert freezer.deliver(freezer.sent[0])["error"]["data"]["reason"] == "stale_timestamp"


def test_the_doubt_outlasts_the_call_that_gave_up_until_a_revocation_settles_it(freezer, user, shop):
    with connect(freezer.url, patience=0) as broker:
        bot = broker.agent(user.key, wallet=user.address)
        for cause in ["cannot reach", "an earlier try got no answer.*allowance exceeded"]:
            with pytest.raises(InDoubt, match=cause) as doubt:
                bot.transfer(shop.address, "501", "usdc", reference="order-1")
        with pytest.raises(Unreachable):
            broker.submit(bot.prove("transfer", doubt.value.params))
        with pytest.raises(Refusal):
            bot.transfer(shop.address, "501", "usdc", reference="order-2")
        user.owner.revoke(bot.address)
        with pytest.raises(Refusal, match="revoked"):
            bot.transfer(shop.address, "501", "usdc", reference="order-1")


@pytest.mark.parametrize("settings", ["auth.request_window_secs = 2"])
@pytest.mark.parametrize("reference", [None, "order-1"])
def test_a_relayed_call_that_got_no_answer_is_not_called_refused(freezer, user, reference):
    order = {"destination": anyone(), "allocations": [{"asset": "usdc", "amount": "7"}], "reference": reference}
    user.owner.pause("all")
    with connect(freezer.url) as broker:
        call = user.bot.prove("transfer", order)
        for _ in range(2):
            with pytest.raises(Unreachable):
                broker.submit(call)
        user.owner.resume("all")
        assert "result" in freezer.deliver(freezer.sent[0])
        if reference:
            time.sleep(4.2)
            with pytest.raises(Unreachable):
                broker.submit(call)
            assert broker.submit(call, attempt="asking")["transactions"][0]["amount"] == "7"


@pytest.mark.parametrize(
    "answer",
    [{"error": {"code": -32603, "message": "upstream timed out"}}, {"result": None}, {"result": {"transactions": []}}],
)
def test_an_answer_that_is_neither_a_payment_nor_a_refusal_leaves_it_in_doubt(server, user, answer):
    def intercept(call, socket):
        return call["method"] == "transfer" and not socket.send(json.dumps({"id": call["id"], **answer}))

    with closing(Gateway(server, intercept)) as gateway, connect(gateway.url) as broker, pytest.raises(InDoubt):
        broker.agent(user.wallet).transfer(anyone(), "1", "usdc")


def test_any_failure_after_sending_leaves_it_in_doubt(server, user, monkeypatch):
    with connect(server.url, patience=0) as broker, pytest.raises(InDoubt, match="ZeroDivisionError"):
        monkeypatch.setattr(BlockingSocket, "receive", lambda *_: 1 / 0)
        broker.agent(user.wallet).transfer(anyone(), "1", "usdc")


def test_a_booking_that_got_no_answer_is_never_called_refused(server):
    with closing(Relay(server)) as relay:
        relay.target, relay.marker, relay.lose = ("127.0.0.1", int(server.hosts[1].split(":")[1])), b'"error"', 1
        admin, wallet = Admin(relay.url, ADMIN_TOKEN), anyone()
        for _ in range(2):
            with pytest.raises(InDoubt, match="insufficient funds"):
                admin.debit(wallet, "5", "usdc", reference="a")
    server.kill()
    with ThreadPoolExecutor() as thread:
        booking = thread.submit(server.admin.debit, anyone(), "5", "usdc", reference="b")
        server.start()
        assert booking.exception().reason == "insufficient_funds"


def test_of_two_bots_that_pay_one_order_the_results_are_equal_and_one_is_the_first(broker, user, shop):
    asker, until = new_user(broker, may="ask").bot, int(time.time()) + 300
    for agents, pay in [
        ((user.bot, user.owner), lambda it: it.transfer(shop.address, "10", "usdc", reference="a")),
        ((user.bot, user.owner), lambda it: it.create_hold(shop.address, "1", "usdc", reference="b", expires_at=until)),
        ((asker, asker), lambda it: it.request_approval(shop.address, {"usdc": "10"}, reference="c")),
    ]:
        made, repeated = map(pay, agents)
        assert (made.first, repeated.first) == (True, False)
        assert made == repeated and dataclasses.asdict(made) == dataclasses.asdict(repeated)
    assert user.bot.holds()[0].first is None


def test_sent_again_under_its_attempt_a_payment_in_doubt_learns_that_it_was_the_first(relay, user, shop):
    with connect(relay.url, patience=0) as broker:
        bot, relay.lose = broker.agent(user.key, wallet=user.address), 1
        with pytest.raises(InDoubt) as caught:
            bot.transfer(shop.address, "1", "usdc")
        assert bot.transfer(
            shop.address, "1", "usdc", reference=caught.value.reference, attempt=caught.value.attempt
        ).first


def test_a_strangers_call_that_is_malformed_or_too_large_fails_at_once_and_alone(relay, broker, user):
    order = {"destination": anyone(), "allocations": [{"asset": "usdc", "amount": "1"}], "reference": "a"}
    call, before, huge = user.bot.prove("transfer", order), relay.writes, "é" * (1 << 20)
    texts = ["{oops}", "", "[]", 7, '{"a":1},"id":5,"x":{}', '{"proof":{}}', '{"a":"\ud83d"}', '{"a":NaN}', "[" * 10**5]
    slips = [{"method": 7}, {"method": "\ud83d"}, {"proof": "x"}, {"proof": call.proof | {"nonce": float("nan")}}]
    for slip in [{"params": text} for text in texts] + slips:
        with pytest.raises((TypeError, ValueError)):
            broker.submit(dataclasses.replace(call, **slip))
    for slip in [{"params": json.dumps({"huge": huge})}, {"method": huge}, {"proof": call.proof | {"nonce": huge}}]:
        with pytest.raises(Refusal, match="too large"):
            broker.submit(dataclasses.replace(call, **slip))
    assert relay.writes == before

    spaced = dataclasses.replace(
        call, params=f" {json.dumps(order, indent=1)}\n", proof=call.proof | {"attempt": "own"}
    )
    assert [broker.submit(spaced, attempt=it)["first"] for it in ("till 1", "own", "till 1")] == [True, False, True]
    assert relay.connections == 1


FORKING = """
import asyncio, os, sys
from eth_account import Account
from valetkey import Refusal, aio, connect

url, secret, wallet, kind = sys.argv[1:]
loop = asyncio.new_event_loop()
run = (lambda work: loop.run_until_complete(work)) if kind == "aio" else (lambda value: value)
broker = run((aio.connect if kind == "aio" else connect)(url))
bot = broker.agent(Account.from_key(secret), wallet=wallet)
if os.fork() == 0:
    run = asyncio.run if kind == "aio" else run
    print(run(bot.transfer(Account.create().address, "7", "usdc")).amount, flush=True)
    run(broker.close())
    sys.exit()
assert os.wait()[1] == 0
try:
    run(bot.transfer(Account.create().address, "501", "usdc"))
except Refusal as refusal:
    print(refusal.reason)
run(broker.close())
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.parametrize("kind", ["blocking", "aio"])
def test_a_child_opens_its_own_socket_and_leaves_its_parents_alone(relay, user, kind):
    before = relay.connections
    command = [sys.executable, "-c", FORKING, relay.url, user.key.key.hex(), user.address, kind]
    assert subprocess.check_output(command, text=True, timeout=60).split() == ["7", "allowance_exceeded"]
    assert relay.connections - before == 2


def test_each_event_loop_has_a_socket_of_its_own(server, user):
    async def open_broker():
        return await aio.connect(server.url)

    broker = asyncio.run(open_broker())
    bot = broker.agent(user.key, wallet=user.address)
    with ThreadPoolExecutor(3) as threads:
        paid = threads.map(lambda amount: asyncio.run(bot.transfer(anyone(), amount, "usdc")).amount, "123456")
        assert list(paid) == [1, 2, 3, 4, 5, 6]
    asyncio.run(broker.close())
    assert user.bot.balance("usdc") == 979


def test_tries_side_by_side_that_are_all_answered_are_all_refused(server, user, shop):
    for pay in (
        lambda: user.bot.transfer(shop.address, "1", "gold", reference="a"),
        lambda: server.admin.debit(shop.address, "5000", "usdc", reference="a"),
    ):
        with ThreadPoolExecutor(5) as threads:
            tries = [threads.submit(pay) for _ in range(20)]
        assert {type(it.exception()) for it in tries} == {Refusal}

import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from decimal import Decimal

import pytest
from support import anyone, new_user

from valetkey import InDoubt, Refusal, UnexpectedAnswer, Unreachable, connect


def test_a_transfer_is_one_request_on_the_connection_that_is_there(relay, user):
    before, reference = relay.writes, 'naïve "注文" 😀\u2028\n'
    paid = user.bot.transfer(anyone(), Decimal("1E-6"), "usdc", reference=reference)
    assert (paid.amount, relay.writes - before, relay.connections) == (Decimal("0.000001"), 1, 1)
    assert [(it.id, it.reference) for it in user.bot.list_payments(reference=reference)] == [(paid.id, reference)]


def test_a_batch_pays_each_item_once_across_a_lost_answer(relay, user):
    items = [(anyone(), "1.5", "usdc"), (anyone(), Decimal(2), "usdc")]
    relay.lose = 1
    paid = user.bot.transfer_batch(items, reference="wages")
    assert [(it.to_account, it.amount, it.first) for it in paid] == [(to, Decimal(sum_), True) for to, sum_, _ in items]
    assert [(it.id, it.first) for it in user.bot.transfer_batch(items, reference="wages")] == [
        (it.id, False) for it in paid
    ]
    with pytest.raises(Refusal, match="other terms"):
        user.bot.transfer_batch(reversed(items), reference="wages")
    for slip in (items[0], {anyone(): "1"}, [(anyone(), 1.5, "usdc")]):
        with pytest.raises(TypeError):
            user.bot.transfer_batch(slip)


def test_a_refusal_keeps_its_reason_and_details(user):
    with pytest.raises(Refusal, match="^Session key allowance exceeded") as caught:
        user.bot.transfer(anyone(), "501", "usdc")
    refusal = pickle.loads(pickle.dumps(caught.value))
    assert (refusal.reason, refusal.code, refusal.details["available"]) == ("allowance_exceeded", 4003, "500")
    with pytest.raises(Refusal):
        user.bot.transfer(anyone(), "1", "usdc", reference="x" * 300_000)


def test_it_pays_once_across_lost_answers_and_a_restart_from_many_threads(server, relay, user):
    relay.lose = 2
    user.bot.transfer(anyone(), "1", "usdc")
    assert relay.lose == 0

    server.kill()
    with ThreadPoolExecutor(8) as threads:
        payments = threads.map(lambda amount: user.bot.transfer(anyone(), str(amount), "usdc").amount, range(1, 21))
        server.start()
        assert list(payments) == list(range(1, 21))
    assert user.bot.balance("USDC") == 1000 - 1 - 210


def test_when_it_gives_up_in_doubt_says_what_to_send_again(relay):
    with connect(relay.url, patience=0.2) as broker:
        bot, shop, relay.lose = new_user(broker).bot, anyone(), 10**6
        with pytest.raises(InDoubt) as transfer:
            bot.transfer(shop, "1", "usdc")
        relay.marker = b'"hold"'
        with pytest.raises(InDoubt) as hold:
            bot.create_hold(shop, "2", "usdc", expires_in="5m")

        relay.lose = 0
        bot.transfer(shop, "1", "usdc", reference=transfer.value.reference)
        bot.create_hold(shop, "2", "usdc", reference=hold.value.reference, expires_at=hold.value.params["expires_at"])
        assert bot.balance("usdc") == 997


@pytest.mark.parametrize("settings", ["auth.request_window_secs = 1"])
def test_a_later_refusal_ends_the_doubt_only_if_it_proves_that_nothing_was_paid(relay, user):
    relay.marker = b'"error"'
    for amount, asset, error in [("501", "usdc", Refusal), ("1", "gold", InDoubt)]:
        relay.lose = 1
        with pytest.raises(error):
            user.bot.transfer(anyone(), amount, asset)
        assert relay.lose == 0


def test_it_does_not_carry_on_with_another_broker(server, user):
    server.kill()
    with pytest.raises(Unreachable, match=server.hosts[0]):
        connect(server.url)
    server.start("other")
    with pytest.raises(UnexpectedAnswer, match="has been replaced"):
        user.bot.balances()


def test_it_corrects_a_clock_that_is_off_from_the_start_or_later(server, monkeypatch):
    real_time, error = time.time, -7200
    monkeypatch.setattr(time, "time", lambda: real_time() + error)
    with connect(server.url) as broker:
        bot = new_user(broker).bot
        assert bot.keys()[0].expires_at.timestamp() == pytest.approx(real_time() + 3600, abs=60)
        error = 86_400
        assert bot.transfer(anyone(), "1", "usdc").amount == 1


def test_a_slip_is_an_error_before_anything_is_sent(relay, broker, user):
    owner, bot, other, before = user.owner, user.bot, anyone(), relay.writes

    def grant(key=other, **terms):
        return lambda: owner.grant(key, **{"application": "a", "expires_in": "1h", "allow": {"usdc": "1"}} | terms)

    for slip, words in [
        (lambda: bot.transfer(other, 7.5, "usdc"), "a str or a Decimal.*float is not exact"),
        (lambda: bot.transfer(other, 7, "usdc"), "whole units"),
        (lambda: bot.transfer(other, "1", "usdc", ref="a"), "ref"),
        (lambda: bot.transfer(other, "1", "usdc", reference=""), "reference is empty"),
        (lambda: bot.transfer(other, "1", "usdc", reference="\ud83d"), "surrogate"),
        (lambda: bot.transfer("0x" + "0" * 40, "1", "usdc"), "zero address"),
        (lambda: bot.call("settle_hold", {"hold_id": 1, "amount": 0.1}), "amount is a float"),
        (lambda: bot.call("get_holds", {"state": "pending"}), "no param 'state'"),
        (lambda: bot.payments(after="3"), "after must be"),
        (lambda: broker.agent("0x1234"), "a signer is"),
        (lambda: owner.pause([]), "is empty"),
        (lambda: owner.pause(None), '"all"'),
        (lambda: bot.grant(other, application="a"), "only the wallet"),
        (grant(user.address), "wallet itself"),
        (grant(allow=None), "unrestricted=True"),
        (grant(allow=None, unrestricted="false"), "unrestricted=True"),
        (grant(unrestricted=True), "either allow"),
        (grant(allow={}), "must name an asset"),
        (grant(allow={"usdc": []}), "is empty"),
        (grant(allow={"usdc": 100.0}), "float"),
        (grant(allowances=[]), "allowances"),
        (grant(scope="tranfer"), "does not take 'tranfer'"),
        (grant(scope=[]), "is empty"),
        (grant(recipients=[]), "is empty"),
        (grant(may="ask,transfer"), "may takes"),
        (grant(expires_in="1 month"), 'such as "30d"'),
        (grant(expires_in=None, expires_at=datetime(2040, 1, 1)), "time zone"),
        (grant(expires_at=2_000_000_000), "either expires_in or expires_at"),
    ]:
        with pytest.raises((TypeError, ValueError), match=words):
            slip()
    assert relay.writes == before

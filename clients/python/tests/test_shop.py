import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict, replace

import pytest
from support import Gateway, anyone, new_user

from valetkey import InDoubt, NotAccepted, Refusal, connect
from valetkey._core.units import from_units, to_units

PRICE = {"asset": "usdc", "amount": "5"}


def order(shop, **changes):
    return {
        "destination": shop.address,
        "allocations": [{"asset": "USDC", "amount": "5.00"}],
        "reference": "it",
    } | changes


def hold(shop, seconds):
    return {"payee": shop.address, **PRICE, "reference": "held", "expires_at": int(time.time()) + seconds}


def outcome(till, call, **terms):
    try:
        return str(till.accept_payment(call, **PRICE, **terms).amount)
    except (NotAccepted, Refusal) as error:
        return error.reason


def test_of_those_who_accept_one_payment_one_gets_it(user, shop):
    call = asdict(user.bot.prove("transfer", order(shop)))
    call["proof"]["attempt"] = "the customer's"
    with ThreadPoolExecutor() as pool:
        assert sorted(pool.map(outcome, [shop.bot] * 3, [call] * 3)) == ["5", "not_first", "not_first"]
    assert shop.bot.balance("usdc") == 1005


def test_a_call_on_other_terms_is_not_relayed_and_the_error_says_which(user, shop):
    good = user.bot.prove("transfer", order(shop))

    def altered(**changes):
        return replace(good, params=json.dumps(order(shop, **changes)))

    unsigned = replace(good, proof=good.proof | {"signatures": []})
    broken = [None, "text", {}, unsigned, *(replace(good, params=it) for it in ["[]", '{"a":0.5}', "[" * 9999])]
    for call, reason in [
        *((call, "malformed") for call in [*broken, altered(padding="x")]),
        (user.bot.prove("revoke_session_key", {"session_key": user.key.address}), "wrong_method"),
        (altered(destination=anyone()), "wrong_payee"),
        (altered(allocations=[{"asset": "eth", "amount": "5"}]), "wrong_asset"),
        (altered(allocations=[PRICE, PRICE]), "wrong_asset"),
        *((altered(allocations=[PRICE | {"amount": it}]), "wrong_amount") for it in ["4.999999", "50", "5e99", 5]),
        (altered(reference=None), "wrong_reference"),
        (user.bot.prove("create_hold", hold(shop, 10)), "hold_too_short"),
    ]:
        assert outcome(shop.bot, call) == reason, call
    assert outcome(shop.bot, good, method="create_hold") == "wrong_method"
    assert outcome(shop.bot, good, reference="another order") == "wrong_reference"
    assert outcome(shop.bot, user.bot.prove("create_hold", hold(shop, 100)), lasts_for="2m") == "hold_too_short"
    assert user.bot.balance("usdc") == 1000


def test_after_a_doubt_the_same_attempt_gets_the_hold_if_it_is_still_pending(relay, user, shop):
    call = user.bot.prove("create_hold", hold(shop, 600))
    relay.lose, relay.marker = 1, b'"first":true'
    with connect(relay.url, patience=0) as broker:
        till = broker.agent(shop.wallet)
        with pytest.raises(InDoubt) as doubt:
            till.accept_payment(call, **PRICE)
        till.release_hold(till.accept_payment(call, **PRICE, attempt=doubt.value.attempt).id)
        assert outcome(till, call, attempt=doubt.value.attempt) == "hold_ended"


def test_nothing_is_relayed_to_a_broker_that_knows_no_attempts(server, user, shop):
    def as_earlier(call, socket):
        if call["method"] == "rpc.discover":
            socket.send(json.dumps({"id": call["id"], "result": {"methods": [{"name": "transfer", "params": []}]}}))
        return call["method"] == "rpc.discover"

    with closing(Gateway(server, as_earlier)) as gateway, connect(gateway.url) as broker:
        assert outcome(broker.agent(shop.wallet), user.bot.prove("transfer", order(shop))) == "unsupported"
    assert user.bot.balance("usdc") == 1000


def test_a_settlement_is_found_by_its_hold_and_refunded_once(broker, user):
    shop = new_user(broker, scope="settle", may="refund")
    hold_id = user.bot.create_hold(shop.address, "5", "usdc", expires_in="5m", reference="common").id
    assert shop.bot.settlement_of(hold_id) is None
    new_user(broker).bot.transfer_batch([(shop.address, "1", "usdc")] * 150, reference="common")
    shop.bot.settle_hold(hold_id, "4")
    sale = shop.bot.settlement_of(hold_id)
    assert [agent.refund(sale.id, "3", reference="back").first for agent in (shop.bot, shop.owner)] == [True, False]
    assert (user.bot.list_payments()[0].refund_of, user.bot.keys()[0].allowances[0].used) == (sale.id, 1)


def test_an_amount_becomes_units_exactly_or_not_at_all():
    exact = {"1.5": 1_500_000, ".5": 500_000, "5.": 5_000_000, "1E-6": 1, "12e2": 1_200_000_000, "0.0000010": 1}
    assert {text: to_units(text, 6) for text in exact} == exact
    assert {to_units(text, 6) for text in ["0.0000001", "", ".", "-1", "1,5", "1e100", "١"]} == {None}
    assert [from_units(*it) for it in [(100, 0), (10**7, 6), (10**38 - 1, 36)]] == ["100", "10", "99." + "9" * 36]

import dataclasses
import json
from contextlib import closing
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from eth_account import Account
from support import Gateway, new_user

from valetkey import Refusal, connect, wire


def test_the_wallets_limits_bind_every_key_until_they_are_lifted(user, shop):
    user.owner.set_wallet_limits({"usdc": ["10/day", "8/tx"]})
    user.bot.transfer(shop.address, "7", "usdc")
    assert user.bot.wallet_limits()[0].remaining == 3
    with pytest.raises(Refusal, check=lambda refusal: refusal.details["limit_of"] == "wallet"):
        user.bot.transfer(shop.address, "4", "usdc")
    with pytest.raises(ValueError, match="must name an asset"):
        user.owner.set_wallet_limits({})
    assert user.owner.set_wallet_limits("none") == []
    user.bot.transfer(shop.address, "4", "usdc")


def test_a_sub_key_follows_its_parent_is_renewed_and_is_paused_by_a_colleague(broker):
    desk = new_user(broker, may=["delegate", "pause"])
    bot = desk.bot.delegate(Account.create(), allow={"usdc": "5"}, expires_in="1d", follows_parent=True)
    renewed = desk.bot.renew_sub_key(bot.address, allow={"usdc": "9"})
    assert renewed.allowances[0].allowance == 9
    assert renewed.own_expires_at > renewed.expires_at
    assert desk.bot.pause("all") == [bot.address]
    key = desk.owner.keys()[1]
    assert (key.may, key.powers) == (["delegate"], ["delegate", "pause"])


def test_payments_say_what_they_did_and_are_found_by_key_and_by_time(server, user, shop):
    user.bot.transfer(shop.address, "7.5", "usdc")
    [key] = user.owner.keys()
    [row] = user.owner.list_payments(key_id=key.id, since=datetime(2020, 1, 1, tzinfo=UTC))
    assert (row.change, row.balance, row.kind) == (Decimal("-7.5"), Decimal("992.5"), "payment")
    assert row.key == wire.KeyLabel(key.id, "trader")
    assert user.owner.list_payments(until=1) == []
    assert server.admin.list_payments(wallet=user.address, key_id=key.id, since=1) == [row]
    with user.owner.payments(key_id=key.id) as stream:
        assert next(stream) == row


def test_a_param_that_the_broker_would_ignore_is_not_sent(server):
    methods = []

    def intercept(call, socket):
        methods.append(call["method"])
        if call["method"] == "rpc.discover":
            document = {"methods": [{"name": "get_payments", "params": []}]}
            socket.send(json.dumps({"jsonrpc": "2.0", "id": call["id"], "result": document}))
        return call["method"] == "rpc.discover"

    with closing(Gateway(server, intercept)) as gateway, connect(gateway.url) as broker:
        bot = new_user(broker, may="delegate").bot
        methods.clear()
        with pytest.raises(Refusal, match="would ignore since"):
            bot.list_payments(since=1)
        with pytest.raises(Refusal, match="would ignore follows_parent"):
            bot.delegate(Account.create(), allow={"usdc": "1"}, expires_in="1d", follows_parent=True)
    assert [method for method in methods if method != "get_time"] == ["rpc.discover"]


def test_released_fields_keep_their_positions():
    assert [it.name for it in dataclasses.fields(wire.KeyDetails)][-5:-3] == ["name", "parent"]
    assert [it.name for it in dataclasses.fields(wire.Payment)][7:10] == ["from_account_tag", "hold_id", "reference"]

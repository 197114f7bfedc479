import dataclasses
import json
from datetime import timedelta

import pytest
from eth_account import Account
from support import anyone, new_user

from valetkey import Admin, Refusal, SignedCall, connect, wire


def refused(reason):
    return pytest.raises(Refusal, check=lambda refusal: refusal.reason == reason)


def test_a_grant_has_the_terms_that_were_given(broker, shop):
    terms = {"application": "händler 😀", "allow": {"usdc": ["100/day", "10/tx"]}, "scope": "transfer", "may": "ask"}
    user = new_user(broker, **terms, recipients=[shop.address], expires_in=timedelta(days=1))
    [key] = user.owner.keys()
    assert (key.application, key.permissions, key.may) == ("händler 😀", ["transfer"], ["ask"])
    assert [(it.allowance, it.period) for it in key.allowances] == [(100, "day"), (10, "tx")]
    with refused("recipient_denied"):
        user.bot.transfer(anyone(), "1", "usdc")
    assert user.bot.transfer(wire.UserTag(shop.owner.user_tag()), "1", "usdc").to_account == shop.address
    assert new_user(broker, allow=None, unrestricted=True).bot.keys()[0].unrestricted


def test_holds_are_settled_and_released(server, user, shop):
    holds = [user.bot.create_hold(shop.address, "10", "usdc", expires_in="5m") for _ in range(3)]
    assert shop.owner.settle_hold(holds[0].id, "4").settled == 4
    shop.owner.release_hold(holds[1].id)
    server.admin.release_hold(holds[2].id)
    assert (len(user.bot.holds(status="released")), user.bot.balance("usdc")) == (2, 996)


def test_approvals_sub_keys_pauses_rotation_and_revocation(broker, shop):
    user = new_user(broker, may=["ask", "delegate"])
    owner, bot = user.owner, user.bot
    wanted = bot.request_approval(shop.address, {"usdc": "600"}, note="rent", reference="rent")
    assert owner.approve(owner.approvals(reference="rent")[0]).approval.id == wanted.id
    assert owner.deny(bot.request_approval(shop.address, {"usdc": "600"}, expires_in="5m").id).status == "denied"

    workers = [bot.delegate(Account.create(), allow={"usdc": "5"}, expires_in="5m", name="worker") for _ in range(100)]
    assert len(owner.keys()) == 101
    assert owner.pause(bot.address) == [bot.address]
    with refused("session_paused"):
        workers[0].transfer(shop.address, "1", "usdc")
    assert owner.resume("all") == [bot.address]
    workers[0].transfer_many(shop.address, {"usdc": "1"})

    third = owner.rotate(Account.create(), key=owner.rotate(Account.create(), key=bot.address).address)
    assert [(key.ksn, key.allowances[0].used) for key in third.keys()] == [(2, 1)]  # noqa: SIM118
    assert owner.revoke_many("all") == [third.address]
    assert len(owner.keys(include_ended=True)) == 101


def test_an_app_session_keeps_a_large_nonce_and_can_be_signed_from_afar(broker, user, shop):
    table = {"application": "trader", "participants": [user.address, shop.address], "weights": [1, 1], "quorum": 2}
    stakes = [(user.address, "5", "usdc"), (shop.address, "5", "usdc")]
    session = user.bot.create_app_session(stakes, **table, nonce=2**64 - 1, cosigners=[shop.key]).app_session_id
    assert user.bot.app_definition(session).nonce == 2**64 - 1
    user.bot.submit_app_state(session, stakes, version=2, cosigners=[shop.key])

    all_mine = [{"participant": user.address, "asset": "usdc", "amount": "10"}]
    step = {"app_session_id": session, "intent": "operate", "version": 3, "allocations": all_mine}
    sent = json.dumps(dataclasses.asdict(user.bot.prove("submit_app_state", step)))
    assert broker.submit(shop.bot.cosign(SignedCall(**json.loads(sent))))["version"] == 3
    user.bot.close_app_session(session, [(user.address, "10", "usdc")], cosigners=[shop.key])
    assert user.bot.balance("usdc") == 1005


def test_a_page_may_be_larger_than_a_mebibyte(server, user, shop):
    table = {"application": "trader", "participants": [user.address, shop.address], "weights": [1, 1], "quorum": 1}
    for nonce in range(1, 31):
        last = user.bot.create_app_session([], **table, nonce=nonce, session_data="x" * 60_000)
    assert sum(len(session.session_data) for session in shop.bot.app_sessions(limit=100)) == 1_800_000
    assert server.admin.close_app_session(last.app_session_id).status == "closed"


@pytest.mark.parametrize("settings", ['[auth]\nregistration = "invite"'])
def test_the_operator_books_looks_revokes_and_invites(server, broker):
    admin, member, guest = server.admin, broker.agent(Account.create()), broker.agent(Account.create())
    member.register(admin.invite(expires_in="1h", invitee=member.wallet))
    guest.register(member.invite(expires_in="1h"))
    assert admin.credit(member.wallet, "9", "usdc", reference="in") == admin.credit(
        member.wallet, "9", "usdc", reference="in"
    )
    admin.debit(member.wallet, "2", "usdc", reference="out")
    assert [it.reference for it in admin.list_payments(wallet=member.wallet, limit=2)] == ["out", "in"]
    assert admin.wallet(member.wallet).ledger_balances == member.balances()

    reader = broker.resume(member.log_in(expires_in="5m").jwt_token)
    assert reader.transactions(tx_type="withdrawal")[0].amount == 2
    admin.revoke(member.wallet, "all")
    with refused("session_revoked"):
        reader.balances()
    with refused("unauthenticated"):
        Admin(server.admin_url, "wrong").wallet(member.wallet)


class Device:
    """It signs as little as eth-account asks of an account."""

    def __init__(self):
        self.account, self.prompts = Account.create(), 0
        self.address = self.account.address

    def sign_message(self, signable_message):
        self.prompts += 1
        return self.account.sign_message(signable_message)


def test_another_kind_of_signer_signs_and_is_not_asked_again_for_each_read(broker):
    device = Device()
    owner = broker.agent(device)
    owner.grant(anyone(), application="a", allow={"usdc": "1"}, expires_in="1h")
    assert (len(owner.keys()), owner.holds(), device.prompts) == (1, [], 2)
    owner.transfer(anyone(), "1", "usdc")
    owner.revoke_many("all")
    assert (owner.balance("usdc"), device.prompts) == (999, 5)


@pytest.mark.parametrize("settings", ["[auth]\nrequire_login = true"])
def test_a_broker_that_wants_a_login_to_connect_gets_one_on_each_socket(server):
    with refused("unauthenticated"):
        connect(server.url)
    wallet = Account.create()
    with connect(server.url, login=wallet) as broker:
        server.kill()
        server.start()
        owner, key = broker.agent(wallet), Account.create()
        session = owner.grant(key.address, application="shop", allow={"usdc": "1"}, expires_in="1h")
        assert session.jwt_token not in repr(session)
        with connect(server.url, token=session.jwt_token) as shop:
            assert shop.resume(session.jwt_token).balance("usdc") == 1000
        owner.revoke(key.address)
    with refused("unauthenticated"):
        connect(server.url, login=key, login_wallet=wallet.address)

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import new_user

from valetkey import Refusal, Unreachable, wire


def test_a_shops_loop_catches_up_follows_and_misses_and_repeats_nothing_across_a_restart(server, relay, user, shop):
    paid, seen = [], []

    def pay(count):
        paid.extend(user.bot.transfer(shop.address, "1", "usdc").id for _ in range(count))

    pay(206)
    # It pays while the loop waits.
    late = threading.Timer(0.1, pay, [1])
    for payment in shop.bot.payments(after=paid[0]):
        seen.append(payment.id)
        match len(seen):
            case 150:
                relay.lose, relay.marker = 1, b'"payments"'
            case 205:
                pay(5)
            case 210:
                server.kill()
                server.start()
                pay(5)
            case 215:
                late.start()
            case 216:
                break
    late.join()
    assert (seen, relay.lose) == (paid[1:], 0)


def test_the_loop_ends_when_it_or_its_broker_is_closed_and_raises_when_its_key_ends(broker, user, shop):
    streams = [agent.payments(after=2**40) for agent in (user.bot, user.bot, shop.bot)]
    with ThreadPoolExecutor(3) as threads:
        loops = [threads.submit(list, stream) for stream in streams]
        new_user(broker)
        streams[0].close()
        assert loops[0].result(10) == []
        shop.owner.revoke(shop.key.address)
        assert isinstance(loops[2].exception(10), Refusal)
        broker.close()
        assert loops[1].result(10) == []


def test_events_come_to_a_key_or_a_token_until_the_socket_is_lost(server, broker, user, shop):
    streams = [shop.bot.events(), broker.resume(shop.session.jwt_token).events()]
    paid = user.bot.transfer(shop.address, "3", "usdc")
    for stream in streams:
        events = {type(event): event for event in (next(stream), next(stream))}
        assert events.keys() == {wire.Transactions, wire.BalanceUpdate}
        assert events[wire.Transactions].transactions == [paid]
    server.kill()
    with pytest.raises(Unreachable):
        next(streams[0])

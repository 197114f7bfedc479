import asyncio

import pytest
from eth_account import Account
from support import ADMIN_TOKEN, anyone

import valetkey
from valetkey import aio


@pytest.mark.parametrize("name", ["Admin", "Agent", "Broker", "Reader"])
def test_both_have_the_same_methods(name):
    def methods(module):
        return {method for method in dir(getattr(module, name)) if not method.startswith("_")}

    assert methods(aio) == methods(valetkey)


def test_calls_share_a_socket_and_pay_once_across_lost_answers(server, relay, user, shop):
    async def main():
        async with aio.connect(relay.url) as broker:
            bot, relay.lose = broker.agent(user.key, wallet=user.address), 2
            amounts = [str(amount) for amount in range(1, 31)]
            payments = asyncio.gather(*(bot.transfer(shop.address, amount, "usdc") for amount in amounts))
            seen = []
            async for payment in broker.agent(shop.wallet).payments():
                seen += [payment.id] if payment.tx_type == "transfer" else []
                if len(seen) == 30:
                    break
            assert [str(it.amount) for it in await payments] == amounts
            assert seen == sorted(it.id for it in await payments)
            assert (await aio.Admin(server.admin_url, ADMIN_TOKEN).wallet(user.address)).session_keys[0].allowances[
                0
            ].used == 465

    asyncio.run(main())


def test_a_cancelled_wait_loses_nothing(relay, user, shop):
    async def main():
        broker = await aio.connect(relay.url)
        stream = broker.agent(shop.wallet).payments(after=shop.bot.list_payments()[0].id)
        for _ in range(3):
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(stream), 0.1)
            paid = await broker.agent(user.wallet).transfer(shop.address, "1", "usdc")
            assert (await asyncio.wait_for(anext(stream), 10)).id == paid.id
        await broker.close()
        assert await anext(stream, None) is None

    asyncio.run(main())


def test_a_signer_may_be_asynchronous(server):
    class Remote:
        account = Account.create()
        address = account.address

        async def sign_typed_data(self, *, full_message):
            await asyncio.sleep(0)
            return self.account.sign_typed_data(full_message=full_message).signature.to_0x_hex()

    async def main():
        async with aio.connect(server.url) as broker:
            owner = broker.agent(Remote())
            await owner.log_in()
            assert (await owner.transfer(anyone(), "1", "usdc")).amount == 1

    asyncio.run(main())


def test_a_cancelled_payment_names_its_reference(relay, user, shop):
    async def main():
        async with aio.connect(relay.url) as broker:
            bot, relay.lose = broker.agent(user.key, wallet=user.address), 10**6
            with pytest.raises(TimeoutError) as timeout:
                await asyncio.wait_for(bot.transfer(shop.address, "1", "usdc"), 0.5)
        return timeout.value.__cause__.__notes__[0]

    note, relay.lose = asyncio.run(main()), 0
    assert user.bot.list_payments(limit=1)[0].reference in note

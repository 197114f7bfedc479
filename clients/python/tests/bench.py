"""What a transfer costs this process, beside the signature that it cannot avoid."""

import asyncio
import tempfile
import time

from coincurve import PrivateKey
from support import Server, anyone, new_user

from valetkey import aio, connect

TURNS, CALLS = 12, 250


class Recorder:
    def __init__(self, account):
        self.account, self.address = account, account.address

    def sign_typed_data(self, *, full_message):
        self.message = full_message
        return self.account.sign_typed_data(full_message=full_message)


async def measure(url):
    with connect(url) as broker:
        async with aio.connect(url) as aio_broker:
            user, shop = new_user(broker), anyone()
            aio_bot, recorder = aio_broker.agent(user.key, wallet=user.address), Recorder(user.key)
            broker.agent(recorder, wallet=user.address).transfer(shop, "0.01", "usdc")
            secret = PrivateKey(bytes(user.key.key))
            works = {
                "transfer": lambda: user.bot.transfer(shop, "0.01", "usdc"),
                "transfer under asyncio": lambda: aio_bot.transfer(shop, "0.01", "usdc"),
                "sign_typed_data": lambda: user.key.sign_typed_data(full_message=recorder.message),
                "coincurve alone, on a ready digest": lambda: secret.sign_recoverable(b"\1" * 32, hasher=None),
            }
            seconds = dict.fromkeys(works, 0.0)
            # They take turns, as the machine's speed drifts.
            for _ in range(TURNS):
                for name, work in works.items():
                    before = time.process_time()
                    for _ in range(CALLS):
                        if asyncio.iscoroutine(outcome := work()):
                            await outcome
                    seconds[name] += (time.process_time() - before) / (TURNS * CALLS)
    for name, cost in seconds.items():
        print(f"{name}: {cost * 1e6:.0f} µs of CPU, {cost / seconds['sign_typed_data']:.2f} × sign_typed_data")


with tempfile.TemporaryDirectory() as folder:
    server = Server(folder, "[limits]\nrate_limits = false")
    try:
        asyncio.run(measure(server.url))
    finally:
        server.kill()

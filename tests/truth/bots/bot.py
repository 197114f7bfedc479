"""The Python client as a bot of truth.test.mjs: on asyncio if the argument is `aio`, and else on threads."""

import asyncio
import json
import sys

from eth_account import Account

import valetkey
from valetkey import InDoubt, Refusal, aio

JOB = json.load(sys.stdin)
IS_ASYNC = sys.argv[1:] == ["aio"]


async def run(call, *arguments, **options):
    return await (call(*arguments, **options) if IS_ASYNC else asyncio.to_thread(call, *arguments, **options))


async def pay(bot, order):
    options = {name: order[name] for name in ("reference", "attempt", "expires_at") if name in order}
    call = bot.create_hold if "expires_at" in order else bot.transfer
    try:
        made = await run(call, order["payee"], order["amount"], "usdc", **options)
    except InDoubt:
        return {"heard": "in doubt"}
    except Refusal as refusal:
        return {"heard": "refused", "reason": refusal.reason}
    return {"heard": "paid", "id": made.id, "first": made.first}


async def work(bot, orders):
    for order in orders:
        outcome = await pay(bot, order)
        if outcome["heard"] == "in doubt" and order["is_sent_again"]:
            outcome = await pay(bot, order)
        print(json.dumps({"reference": order["reference"], **outcome}))


async def main():
    broker = await run((aio if IS_ASYNC else valetkey).connect, JOB["url"], patience=JOB["patience_ms"] / 1000)
    bot = broker.agent(Account.from_key(JOB["secret"]), wallet=JOB["wallet"])
    await asyncio.gather(*(work(bot, orders) for orders in JOB["queues"]))
    await run(broker.close)


asyncio.run(main())

"""The buyer of buyer.mjs, on httpx."""

import asyncio
import json
import sys
import time

from eth_account import Account
from x402.http.clients import x402HttpxClient

from valetkey import aio
from valetkey.x402 import buyer

job = json.loads(sys.argv[1])


async def get(http, page):
    began = time.perf_counter()
    try:
        response = await http.get(page)
    except Exception as error:
        return {"error": str(error)}
    receipt, ms = response.headers.get("payment-response"), (time.perf_counter() - began) * 1000
    return {"status": response.status_code, "body": response.text, "receipt": receipt, "ms": ms}


async def main():
    async with aio.connect(job["url"]) as broker:
        agent = broker.agent(Account.from_key(job["secret"]), wallet=job["wallet"])
        async with x402HttpxClient(await buyer(agent, at_most=job["at_most"]), timeout=30) as http:
            for page in job["pages"]:
                print(json.dumps(await get(http, page)))


asyncio.run(main())

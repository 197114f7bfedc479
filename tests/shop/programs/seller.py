"""The shop of seller.mjs, on FastAPI."""

import asyncio
import base64
import json
import socket
import sys

import uvicorn
from eth_account import Account
from fastapi import FastAPI, Request, Response
from x402.http.middleware.fastapi import PaymentMiddlewareASGI, set_settlement_overrides

from valetkey import aio
from valetkey.x402 import seller

job = json.loads(sys.argv[1])
app = FastAPI()


def say(**news):
    print(json.dumps(news), flush=True)


async def report(error):
    say(error=str(error))


@app.get("/free")
async def free():
    return {}


@app.get("/quote")
@app.get("/quote/")
@app.get("/report")
async def sell(request: Request, response: Response, ms: int = 0, throw: str = "", used: str = "", status: int = 200):
    call = json.loads(base64.b64decode(request.headers["payment-signature"]))["payload"]
    say(served=json.loads(call["params"])["reference"])
    await asyncio.sleep(ms / 1000)
    if link := request.query_params.get("link"):
        return Response(status_code=307, headers={"location": link})
    if throw:
        raise RuntimeError("the handler has failed")
    if used:
        set_settlement_overrides(response, {"amount": json.loads(used)})
    response.status_code = status
    return {"goods": True}


async def main():
    broker = await aio.connect(job["url"], patience=job["patience_ms"] / 1000)
    agent = broker.agent(Account.from_key(job["secret"]), wallet=job["wallet"])
    shop = await seller(agent, on_error=report)
    routes = {
        "/quote": {"accepts": shop.exact("0.05", "usdc", max_timeout_seconds=job["timeout"])},
        "/report": {"accepts": [shop.upto("2", "usdc", max_timeout_seconds=job["timeout"])]},
    }
    app.add_middleware(PaymentMiddlewareASGI, routes=routes, server=shop.server)
    listener = socket.socket(proto=socket.IPPROTO_TCP)
    listener.bind(("127.0.0.1", 0))
    listener.listen()
    say(port=listener.getsockname()[1])
    await uvicorn.Server(uvicorn.Config(app, log_level="critical")).serve([listener])


asyncio.run(main())

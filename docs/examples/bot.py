"""A bot in Python: it is granted a key, pays an order once, and is refused beyond its limit.

Start `valetkey serve --dev`, then in this folder:

    python3 -m venv .venv
    .venv/bin/pip install ../../clients/python
    .venv/bin/python bot.py http://127.0.0.1:8000
"""

import sys

from eth_account import Account

from valetkey import Refusal, connect

URL = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000"
SHOP = "0x1111111111111111111111111111111111111111"

wallet, key = Account.create(), Account.create()

with connect(URL) as broker:
    # Only this step needs the wallet's signature.
    broker.agent(wallet).grant(key.address, application="bot", allow={"usdc": "100"}, expires_in="1h")

    bot = broker.agent(key, wallet=wallet.address)
    paid = bot.transfer(SHOP, "25", "usdc", reference="order-1")
    print(f"paid {paid.amount} {paid.asset}")

    # Under the same reference, it gets the first payment and pays nothing more.
    again = bot.transfer(SHOP, "25", "usdc", reference="order-1")
    print("the same payment again" if again.id == paid.id else "another payment")

    try:
        bot.transfer(SHOP, "80", "usdc")
    except Refusal as refusal:
        print(f"{refusal.details['available']} usdc left")

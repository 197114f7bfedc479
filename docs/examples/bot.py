"""A bot on JSON-RPC: it is granted a key, pays an order, retries safely, and reads what is left.

Start `valetkey serve --dev`, then in this folder:

    python3 -m venv .venv
    .venv/bin/pip install -r requirements.txt
    .venv/bin/python bot.py http://127.0.0.1:8000/rpc
"""

import json
import sys
import time
import uuid
from typing import Any
from urllib.request import Request, urlopen

from eth_account import Account
from eth_account.messages import encode_typed_data
from eth_account.signers.local import LocalAccount

Json = dict[str, Any]

URL = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000/rpc"
SHOP = "0x1111111111111111111111111111111111111111"
REQUEST_FIELDS = [
    {"name": "wallet", "type": "address"},
    {"name": "method", "type": "string"},
    {"name": "params", "type": "string"},
    {"name": "timestamp", "type": "uint64"},
    {"name": "nonce", "type": "string"},
]


def call(method: str, params: Json) -> Json:
    body = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
    with urlopen(Request(URL, body.encode(), {"Content-Type": "application/json"}), timeout=10) as response:
        answer: dict[str, Json] = json.load(response)
    if "error" in answer:
        raise RuntimeError(answer["error"])
    return answer["result"]


def sign(signer: LocalAccount, typed_data: Json) -> str:
    return signer.sign_message(encode_typed_data(full_message=typed_data)).signature.to_0x_hex()


def grant(wallet: LocalAccount, key: LocalAccount) -> None:
    """Let the key spend 100 usdc for an hour. Only this step needs the wallet's signature."""
    policy = {
        "address": wallet.address,
        "session_key": key.address,
        "application": "bot",
        "scope": "transfer",
        "allowances": [{"asset": "usdc", "amount": "100"}],
        "expires_at": int(time.time()) + 3600,
    }
    challenge = call("auth_request", policy)["challenge_message"]
    typed_data = call("auth_challenge", {"challenge": challenge})["typed_data"]
    call("auth_verify", {"challenge": challenge, "signature": sign(wallet, typed_data)})


def call_signed(key: LocalAccount, wallet: str, broker: str, method: str, params: Json) -> Json:
    proof = {"wallet": wallet, "timestamp": int(time.time() * 1000), "nonce": uuid.uuid4().hex}
    # This is RFC 8785 as long as the keys are ASCII and the numbers are integers.
    canonical = json.dumps(params, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    typed_data = {
        "domain": {"name": "valetkey", "version": "1", "verifyingContract": broker},
        "primaryType": "Request",
        "types": {"Request": REQUEST_FIELDS},
        "message": {**proof, "method": method, "params": canonical},
    }
    return call(method, {**params, "proof": {**proof, "signatures": [sign(key, typed_data)]}})


def main() -> None:
    wallet: LocalAccount = Account.create()
    key: LocalAccount = Account.create()
    broker = call("get_config", {})["broker_address"]
    grant(wallet, key)

    order = {"destination": SHOP, "allocations": [{"asset": "usdc", "amount": "25"}], "reference": "order-1"}
    paid = call_signed(key, wallet.address, broker, "transfer", order)["transactions"][0]
    print(f"paid {paid['amount']} {paid['asset']}")

    # The reference makes a retry return the first payment instead of paying again.
    retried = call_signed(key, wallet.address, broker, "transfer", order)["transactions"][0]
    print(f"same payment on retry: {retried['id'] == paid['id']}")

    keys = call_signed(key, wallet.address, broker, "get_session_keys", {})["session_keys"]
    allowance = keys[0]["allowances"][0]
    print(f"{allowance['remaining']} {allowance['asset']} left")


if __name__ == "__main__":
    main()

"""A real broker, and a relay before it that can lose answers."""

import json
import os
import re
import select
import socket
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

from eth_account import Account
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect as dial
from websockets.sync.server import serve

from valetkey import Admin

BINARY = os.environ.get("VALETKEY_BIN", Path(__file__).parents[3] / "target/debug/valetkey")
ADMIN_TOKEN = "a-token-that-guards-only-tests"


def anyone():
    return Account.create().address


def new_user(broker, **terms):
    """A wallet with 1000 usdc, and its key."""
    wallet, key = Account.create(), Account.create()
    owner, bot = broker.agent(wallet), broker.agent(key, wallet=wallet.address)
    session = owner.grant(
        key.address, **{"application": "trader", "allow": {"usdc": "500"}, "expires_in": "1h"} | terms
    )
    return SimpleNamespace(wallet=wallet, key=key, owner=owner, bot=bot, address=wallet.address, session=session)


class Server:
    """It gives each new wallet 1000 of every asset, and keeps its ports when it is started again."""

    def __init__(self, folder, settings=""):
        self.folder, self.hosts = Path(folder), ["127.0.0.1:0"] * 2
        (self.folder / "valetkey.toml").write_text(settings)
        self.start()

    def start(self, data_dir="data"):
        flags = [
            "--config",
            "valetkey.toml",
            "--data-dir",
            data_dir,
            "--listen",
            self.hosts[0],
            "--admin-listen",
            self.hosts[1],
        ]
        environment = {"VALETKEY_ADMIN_TOKEN": ADMIN_TOKEN}
        self.process = subprocess.Popen(
            [BINARY, "serve", "--dev", *flags], cwd=self.folder, env=environment, stderr=subprocess.PIPE, text=True
        )
        log = ""
        while "the token is in" not in log:
            line = self.process.stderr.readline()
            assert line, log
            log += line
        self.hosts = re.findall(r"(?:SDK: ws|operator: http)://([\d.:]+)", log)
        self.url, self.admin_url = (f"http://{host}" for host in self.hosts)
        self.admin = Admin(self.admin_url, ADMIN_TOKEN)

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stderr.close()


class Gateway:
    """A relay of whole messages. `intercept(call, socket)` sees each, and keeps it from the broker by giving True."""

    def __init__(self, server, intercept):
        self.target, self.intercept, self.headers = f"ws://{server.hosts[0]}/rpc", intercept, []
        self.listener = serve(self.carry, "127.0.0.1", 0)
        self.url = f"http://127.0.0.1:{self.listener.socket.getsockname()[1]}"
        threading.Thread(target=self.listener.serve_forever, daemon=True).start()

    def close(self):
        self.listener.shutdown()

    def carry(self, near):
        self.headers.append(near.request.headers)
        with suppress(ConnectionClosed), dial(self.target, proxy=None) as far:
            for text in near:
                if not self.intercept(json.loads(text), near):
                    far.send(text)
                    near.send(far.recv())

    def deliver(self, call):
        with dial(self.target, proxy=None) as far:
            far.send(json.dumps(call))
            return json.loads(far.recv())


class Relay:
    """While `lose` is above 0, an answer that holds `marker` cuts the connection instead."""

    def __init__(self, server):
        self.lose, self.marker, self.connections, self.writes = 0, b'"transactions"', 0, 0
        self.target = ("127.0.0.1", int(server.hosts[0].split(":")[1]))
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}"
        threading.Thread(target=self.accept, daemon=True).start()

    def close(self):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()

    def accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self.carry, args=[self.listener.accept()[0]], daemon=True).start()

    def carry(self, near):
        self.connections += 1
        with suppress(OSError), near, socket.create_connection(self.target) as far:
            while True:
                source = select.select([near, far], [], [])[0][0]
                data = source.recv(1 << 20)
                is_lost = source is far and self.lose > 0 and self.marker in data
                self.lose -= is_lost
                if is_lost or not data:
                    return
                self.writes += source is near
                (far if source is near else near).sendall(data)

"""Proxies, firewalls and versions of Python as people have them."""

import asyncio
import json
import os
import ssl
import subprocess
import sys
import time
from contextlib import closing, suppress
from importlib.metadata import version
from types import SimpleNamespace

import pytest
from eth_account import Account
from support import ADMIN_TOKEN, Gateway, Relay, anyone

from valetkey import Admin, Unreachable, aio, connect

# Nothing listens here, so only the proxy can make it lead to the broker.
BEHIND_THE_PROXY = "127.0.0.1:1"


class Proxy(Relay):
    """It tunnels every CONNECT to the broker, and keeps what it was sent."""

    def __init__(self, server):
        self.heads, self.status = [], b"200 OK"
        super().__init__(server)

    def carry(self, near):
        self.heads.append(near.recv(1 << 16).decode())
        near.sendall(b"HTTP/1.1 " + self.status + b"\r\n\r\n")
        super().carry(near)


@pytest.fixture
def proxy(server, monkeypatch):
    for name in [it for it in os.environ if it.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with closing(Proxy(server)) as proxy:
        monkeypatch.setenv("HTTPS_PROXY", proxy.url.replace("//", "//me:hunter%402@"))
        yield proxy


@pytest.mark.parametrize("settings", ["auth.require_login = true"])
def test_sockets_and_http_go_through_the_proxy(proxy):
    async def read_assets():
        async with aio.connect(f"http://{BEHIND_THE_PROXY}", login=wallet) as broker:
            return await broker.assets()

    wallet = Account.create()
    with connect(f"http://{BEHIND_THE_PROXY}", login=wallet) as broker:
        assert broker.agent(wallet).transfer(anyone(), "1", "usdc").amount == 1
        assert asyncio.run(read_assets()) == broker.assets()
    assert len(proxy.heads) == 4
    assert all(f"CONNECT {BEHIND_THE_PROXY} " in it and "Basic bWU6aHVudGVyQDI=" in it for it in proxy.heads)


def test_no_proxy_is_honoured(server, proxy, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "example.org, 127.0.0.1")
    connect(server.url).close()
    assert proxy.heads == []


def test_a_token_in_plain_text_is_kept_from_the_proxy(server, user, proxy, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", proxy.url)
    connect(server.url, token=user.session.jwt_token).close()
    assert server.admin.wallet(anyone()).holds == [] == proxy.heads


def test_where_the_proxy_will_not_go_it_goes_direct(server, proxy):
    proxy.status = b"403 Forbidden"
    connect(server.url).close()
    with pytest.raises(Unreachable, match="through the proxy: .*403.*; and without it: .*refused") as caught:
        connect(f"http://{BEHIND_THE_PROXY}")
    assert "hunter" not in str(caught.value) and len(proxy.heads) == 2


def test_every_request_names_the_package_and_its_version(server):
    with closing(Gateway(server, lambda *_: False)) as gateway:
        connect(gateway.url).close()
    assert gateway.headers[0]["User-Agent"] == f"valetkey/{version('valetkey')}"

    with closing(Proxy(server)) as firewall, pytest.raises(Unreachable):
        firewall.status = b"503 Service Unavailable\r\nContent-Length: 0"
        Admin(firewall.url, ADMIN_TOKEN, patience=0).wallet(anyone())
    assert f"User-Agent: valetkey/{version('valetkey')}\r\n" in firewall.heads[0]


def test_it_signs_without_coincurve(broker, user, monkeypatch):
    monkeypatch.setitem(sys.modules, "coincurve", None)
    monkeypatch.setenv("ECC_BACKEND_CLASS", "eth_keys.backends.NativeECCBackend")
    owner = broker.agent(Account.from_key(user.wallet.key))
    assert owner.transfer(anyone(), "1", "usdc").amount == 1
    assert "valid_until" not in owner.prove("get_user_tag").params


def test_prove_and_call_take_valid_until_also_for_a_wallet_that_would_get_one_anyway(broker, user):
    order = {"destination": anyone(), "allocations": [{"asset": "usdc", "amount": "1"}]}
    order["valid_until"] = int(time.time()) + 3000
    for owner in (
        user.owner,
        broker.agent(SimpleNamespace(address=user.address, sign_message=user.wallet.sign_message)),
    ):
        call = owner.prove("transfer", order)
        assert json.loads(call.params) == order
        broker.submit(call)
        owner.call("transfer", order)
    assert user.owner.balance("usdc") == 996


def test_tls_is_checked_for_sockets_and_for_http(server, tmp_path, monkeypatch):
    certificate = tmp_path / "localhost.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost"
    subprocess.run([*request.split(), "-keyout", certificate, "-out", certificate], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)

    class TlsRelay(Relay):
        def carry(self, near):
            with suppress(OSError):
                super().carry(context.wrap_socket(near, server_side=True))

    with closing(TlsRelay(server)) as relay:
        url, wallet = relay.url.replace("http://127.0.0.1", "https://localhost"), Account.create()
        for login in (None, wallet):
            with pytest.raises(Unreachable, match="certificate verify failed"):
                connect(url, login=login)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with connect(url, login=wallet) as broker:
            assert broker.agent(wallet).transfer(anyone(), "1", "usdc").amount == 1

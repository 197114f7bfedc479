from contextlib import closing

import pytest
from support import Relay, Server, new_user

from valetkey import connect


@pytest.fixture
def settings():
    return ""


@pytest.fixture
def server(tmp_path, settings):
    server = Server(tmp_path, settings)
    yield server
    server.kill()


@pytest.fixture
def relay(server):
    with closing(Relay(server)) as relay:
        yield relay


@pytest.fixture
def broker(relay):
    with connect(relay.url) as broker:
        yield broker


@pytest.fixture
def user(broker):
    return new_user(broker)


@pytest.fixture
def shop(broker):
    return new_user(broker)

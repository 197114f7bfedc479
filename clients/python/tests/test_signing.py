import json
from pathlib import Path
from types import SimpleNamespace

import pytest
from eth_account import Account

from valetkey import SignedCall, Unreachable
from valetkey._blocking_io import BlockingIo, finish
from valetkey._core.codec import canonical, outcome
from valetkey._core.signing import Key

VECTORS = json.loads((Path(__file__).parents[2] / "signing-vectors.json").read_bytes())
ACCOUNT = Account.from_key(VECTORS["private_key"])
SIGNERS = [ACCOUNT, SimpleNamespace(address=ACCOUNT.address, sign_message=ACCOUNT.sign_message)]


@pytest.mark.parametrize("signer", SIGNERS)
@pytest.mark.parametrize("vector", VECTORS["requests"])
def test_requests_are_signed_as_in_the_vectors(signer, vector):
    assert canonical(vector["params"]) == vector["canonical"]
    call = SignedCall(vector["method"], vector["canonical"], vector["proof"] | {"signatures": []})
    assert finish(Key(signer, BlockingIo()).sign_call(call, VECTORS["broker"])).proof == vector["proof"]


@pytest.mark.parametrize("signer", SIGNERS)
@pytest.mark.parametrize("vector", VECTORS["policies"])
def test_policies_are_signed_as_in_the_vectors(signer, vector):
    assert finish(Key(signer, BlockingIo()).sign_policy(vector["policy"], vector["challenge"])) == vector["signature"]


def test_keys_sort_by_utf_16():
    assert canonical({"\ufb33": 1, "😀": 2, "9": 3, "10": 4}) == '{"10":4,"9":3,"😀":2,"\ufb33":1}'


def test_an_unknown_outcome_is_never_a_refusal():
    with pytest.raises(Unreachable):
        outcome({"error": {"code": 5001, "message": "", "data": {"reason": "outcome_unknown"}}})

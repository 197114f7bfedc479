//! Whatever is stored reads back: every kind of record, with values from the edges of each range, as MessagePack for
//! the journal and sled, and as JSON for PostgreSQL.

#![recursion_limit = "256"]
#![allow(clippy::unwrap_used, reason = "a failed unwrap is a failed test")]

use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use valetkey_ledger::{
    Entry, Head, codec,
    records::{Key, Record},
};
use valetkey_protocol::{Address, Amount, Digest, Timestamp, U256};

struct Values(StdRng);

impl Values {
    fn number(&mut self) -> u64 {
        let any = self.0.random::<u64>() >> self.0.random_range(0..64);
        *[0, u64::MAX, 1 << 63, any, any].choose(&mut self.0).unwrap()
    }

    /// Sums too, which go beyond what a client can write.
    fn amount(&mut self) -> Amount {
        let mut part = || -> Amount {
            let any = format!("{}e{}", self.number(), self.0.random_range(-36..21)).parse().unwrap();
            *[Amount::ZERO, Amount::MAX, any, any].choose(&mut self.0).unwrap()
        };
        let (first, second) = (part(), part());
        first.checked_add(second).unwrap_or(first)
    }

    fn time(&mut self) -> Timestamp {
        Timestamp::from_millis(self.number())
    }

    fn text(&mut self) -> String {
        let pieces = ["", "a", "\0", "\u{ffff}", "\"", "\\", "\u{10ffff}", "$serde_json::private::RawValue", "\n"];
        (0..self.0.random_range(0..4)).map(|_| *pieces.choose(&mut self.0).unwrap()).collect()
    }

    fn address(&mut self) -> Address {
        self.0.random::<[u8; 20]>().into()
    }

    fn digest(&mut self) -> Digest {
        self.0.random::<[u8; 32]>().into()
    }

    fn units(&mut self) -> U256 {
        U256::MAX >> self.0.random_range(0..=256_usize)
    }

    fn one_of(&mut self, choices: &[Value]) -> Value {
        choices.choose(&mut self.0).unwrap().clone()
    }

    fn records(&mut self) -> Value {
        let period = self.one_of(&[json!(null), json!("tx"), json!("3660d"), json!("0001s")]);
        let window = json!({ "asset": "usdc", "secs": self.number(), "since": self.number(), "buckets": [[self.time(), self.amount()]] });
        let ending = self.one_of(&[json!(null), json!("expired"), json!("revoked"), json!("replaced")]);
        let ledger = self.one_of(&[json!("internal"), json!("external")]);
        let block = json!({ "number": self.number(), "hash": self.digest(), "time": self.time() });
        let summary = json!({ "address": self.address(), "paused": true });
        let changes = [
            json!({ "end": "replaced" }),
            json!({ "pause": false }),
            json!({ "renewal": [self.text(), self.time()] }),
            json!({ "parent_key": self.address() }),
            json!({ "ancestor_end": { "ancestor": self.number(), "own_end": self.time(), "root_end": self.time() } }),
        ];
        let change = self.one_of(&changes);
        json!([
            { "AssetTerms": { "symbol": "usdc", "decimals": 36, "ledger": ledger, "issued": self.amount() } },
            { "Wallet": { "address": self.address(), "tag": self.text(), "is_member": true, "login_epoch": self.number() } },
            { "Balances": { "wallet": self.address(), "amounts": { "usdc": self.amount() }, "as_of": self.number() } },
            { "Tag": { "tag": self.text(), "wallet": self.address() } },
            { "Keyring": {
                "wallet": self.address(),
                "keys": [{ "grant_id": self.number(), "application": self.text(), "expires_at": self.time(), "summary": summary }],
            } },
            { "Grant": {
                "id": self.number(), "wallet": self.address(), "session_key": self.address(), "ksn": self.number(),
                "previous_key": self.address(), "application": self.text(), "scope": self.text(),
                "permissions": ["transfer", "app.create"], "unrestricted": false, "recipients": [self.address()],
                "limits": [{ "asset": "usdc", "amount": self.amount(), "period": period }],
                "spending": { "used": { "usdc": self.amount() }, "since": self.number(), "windows": [window] },
                "created_at": self.time(), "expires_at": self.time(), "ended": ending, "epoch": self.number(),
                "last_ending": ending, "powers": ["ask", "withdraw"], "paused": true,
                "delegation": {
                    "parent": self.number(), "parent_key": self.address(), "root": self.number(), "name": self.text(),
                    "expires_at": self.time(), "follows_parent": true, "ancestor_ends": [[self.number(), self.time()]],
                },
            } },
            { "SessionKey": { "address": self.address(), "grant_id": self.number(), "wallet": self.address() } },
            { "Reference": { "owner": self.address(), "text": self.text(), "terms": self.digest(), "entry": self.number() } },
            { "AppSession": {
                "number": self.number(), "id": self.digest(), "status": "open", "version": self.number(),
                "definition": {
                    "application": self.text(), "protocol": "NitroRPC/0.4", "participants": [self.address()],
                    "weights": [self.number()], "quorum": self.number(), "challenge": self.number(), "nonce": self.number(),
                },
                "pot": {
                    "shares": [{ "participant": self.address(), "asset": "usdc", "amount": self.amount() }],
                    "covers": [{ "grant": self.number(), "asset": "usdc", "amount": self.amount(), "wallet": self.address() }],
                    "is_paid_out": false,
                },
                "session_data": self.text(), "created_at": self.time(), "updated_at": self.time(),
            } },
            { "AppSessionId": { "id": self.digest(), "number": self.number() } },
            { "Hold": {
                "id": self.number(), "payer": self.address(), "payee": self.address(), "grant_id": self.number(),
                "session_key": self.address(), "asset": "usdc", "ledger": ledger, "amount": self.amount(),
                "settled": self.amount(), "status": "settled", "reference": self.text(), "expires_at": self.time(),
                "created_at": self.time(), "resolved_by": self.address(),
            } },
            { "Invitation": {
                "code_hash": self.digest(), "inviter": self.address(), "invitee": null, "uses_left": self.number(),
                "expires_at": self.time(),
            } },
            { "Milestone": { "occasion": "long_requests", "at": self.time(), "entry": self.number() } },
            { "KnownSigner": { "address": self.address(), "is_unfit_for_chains": true } },
            { "Backfill": { "unread": self.one_of(&[json!(null), json!(7)]) } },
            { "UsedAssets": { "symbols": ["eth", "usdc"] } },
            { "Chain": {
                "id": self.number(), "vault": self.address(), "reached": block, "reached_at": self.time(),
                "assets": [{
                    "symbol": "usdc", "decimals": 6,
                    "sums": { "token": self.address(), "held": self.units(), "paid_out": self.units() },
                }],
                "reread_from": self.number(), "unread_from": null, "anchors": [block], "is_rescan": true,
                "stopped": self.text(), "spoilt": [self.number()], "revision": self.number(), "midway_to": [block],
                "shortfalls": [{ "token": self.address(), "earliest": self.number(), "block": self.number(), "units": self.units() }],
                "replaced_to": self.number(), "reread_to": { "block": block, "sums": [] },
            } },
            { "Deposit": { "tx_hash": self.digest(), "token": self.address(), "position": u32::MAX, "movement": self.number(), "block": self.number() } },
            { "Withdrawal": {
                "id": self.number(), "asset": "usdc", "amount": self.amount(), "reference": self.text(), "grant_id": null,
                "session_key": self.address(), "chain_id": self.number(), "vault": self.address(), "status": "paid",
                "voucher": {
                    "id": self.digest(), "wallet": self.address(), "token": self.address(), "to": self.address(),
                    "units": self.units(), "deadline": self.time(),
                },
                "created_at": self.time(), "tx_hash": self.digest(),
            } },
            { "VoucherId": { "id": self.digest(), "withdrawal": self.number() } },
            { "StrayRedemption": { "id": self.digest(), "redemption": {
                "origin": { "tx_hash": self.digest(), "block": self.number() }, "id": self.digest(),
                "wallet": self.address(), "token": self.address(), "to": self.address(), "units": self.units(),
            } } },
            { "SubKeyring": {
                "wallet": self.address(),
                "keys": [{ "grant_id": self.number(), "parent": self.number(), "expires_at": self.time(), "summary": summary }],
            } },
            { "Approval": {
                "id": self.number(), "wallet": self.address(), "grant_id": self.number(), "root": self.number(),
                "session_key": self.address(), "application": self.text(), "destination": self.address(),
                "allocations": [{ "asset": "usdc", "amount": self.amount() }], "reference": self.text(),
                "note": self.text(), "status": "denied", "expires_at": self.time(), "created_at": self.time(),
            } },
            { "ApprovalName": { "wallet": self.address(), "reference": self.text(), "approval": self.number() } },
            { "OpenApprovals": { "root": self.number(), "ids": [self.number()], "askers": [[self.number(), self.number()]] } },
            { "KeyOrders": { "wallet": self.address(), "orders": [{ "change": change, "grants": [self.number()] }] } },
            { "FirstBatch": { "reference": self.text(), "entry": self.number() } },
            { "WalletLimits": {
                "wallet": self.address(), "id": self.number(),
                "limits": [{ "asset": "usdc", "amount": self.amount(), "period": period }],
                "spending": { "used": { "usdc": self.amount() }, "since": self.number(), "windows": [window] },
            } },
            { "KeyRefusals": {
                "grant_id": self.number(), "wallet": self.address(), "count": self.number(), "reason": "scope_denied",
                "at": self.time(),
            } },
            { "ClosingBalances": { "entry": self.number(), "wallet": self.address(), "amounts": { "usdc": self.amount() } } },
            { "AccountBackfill": { "unread": self.one_of(&[json!(null), json!(7)]) } },
            { "Refunds": { "payment_id": self.number(), "total": self.amount(), "grant_id": self.number() } },
        ])
    }

    fn entry(&mut self) -> Entry {
        let signature = format!("0x{}", "ab".repeat(self.0.random_range(0..200)));
        let message = json!({ "wallet": self.address(), "method": self.text(), "params": self.text(), "timestamp": self.number(), "nonce": self.text() });
        let policy = json!({
            "address": self.address(), "session_key": self.address(), "application": self.text(), "scope": self.text(),
            "allowances": [{ "asset": self.text(), "amount": self.text() }], "expires_at": self.number(),
        });
        let id = uuid::Uuid::from_u128(self.0.random());
        let evidence = [
            json!({ "Nitro": { "text": self.text(), "signatures": [signature] } }),
            json!({ "Proof": { "message": message, "signatures": [signature] } }),
            json!({ "Policy": { "policy": policy, "challenge": id, "signature": signature } }),
            json!({ "Nonce": { "public_key": self.text(), "nonce": id, "signature": signature } }),
            json!({ "Operator": { "params": self.text() } }),
            json!("Clock"),
        ];
        let charge = json!({ "grant": self.number(), "asset": "usdc", "amount": self.amount() });
        let item = json!({ "rank": self.number(), "id": self.number() });
        let entry = json!({
            "number": self.number(), "next": self.number(), "at": self.time(), "swept_to": self.time(), "method": self.text(),
            "evidence": self.one_of(&evidence), "signers": [self.address()], "wallets": [self.address()], "answer": self.text(),
            "movements": [{
                "id": self.number(), "kind": "app_deposit", "from": self.address(), "to": self.digest(), "asset": "usdc",
                "amount": self.amount(), "session_key": self.address(), "grant_id": self.number(),
                "origin": { "tx_hash": self.digest(), "block": self.number() },
            }],
            "charges": [{ "Spent": charge }, { "Returned": charge }, { "Reset": { "grant": self.number() } }],
            "markers": [{ "stamped": self.time(), "id": self.digest() }],
            "records": self.records(),
            "listings": [{ "list": { "Holds": [self.address(), "pending"] }, "item": item, "present": false }],
            "lists_payments": true, "attestation": { "wallet": self.address(), "block": self.number() },
            "attempt": self.digest(), "is_accounted_for": true,
        });
        serde_json::from_value(entry).unwrap()
    }
}

#[track_caller]
fn assert_reads_back<T: Serialize + DeserializeOwned + PartialEq + std::fmt::Debug>(value: &T) {
    assert_eq!(&codec::decode::<T>(&codec::encode(value)).unwrap(), value);
    assert_eq!(&serde_json::from_str::<T>(&serde_json::to_string(value).unwrap()).unwrap(), value);
}

#[test]
fn every_stored_type_reads_back() {
    let mut values = Values(StdRng::seed_from_u64(14));
    for _ in 0..300 {
        let entry = values.entry();
        assert_reads_back(&entry);
        entry.records.iter().for_each(|record| assert_reads_back::<Key>(&record.key()));
        entry.listings().for_each(|listing| assert_reads_back(&listing));
        assert_reads_back(&Head { next: entry.next, at: entry.at, swept_to: entry.swept_to, hash: values.digest() });
    }
}

#[test]
fn no_kind_of_record_is_left_out() {
    // serde lists every variant when it meets an unknown one.
    let kinds = serde_json::from_value::<Record>(json!({ "": null })).unwrap_err().to_string();
    let records = Values(StdRng::seed_from_u64(0)).records();
    let tried: Vec<_> = records.as_array().unwrap().iter().flat_map(|it| it.as_object().unwrap().keys()).collect();
    assert_eq!(kinds.split('`').skip(3).step_by(2).collect::<Vec<_>>(), tried);
}

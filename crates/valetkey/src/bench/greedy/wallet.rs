//! A wallet with all that the default limits let it have, each as large as they let it be.

use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result};
use futures_util::future::try_join_all;
use serde_json::{Value, json};
use valetkey_protocol::{
    Address, Clock, Group, GroupSigner, Limits, Policy, SecretKey, Sign, SystemClock, Timestamp,
    methods::{DelegateSessionKey, Method, ResumeSessionKeys},
};

use super::sender::{Sender, new_address, proved};
use crate::bench::{scenarios::LIFETIME, target::Target};

pub(super) const DUST: &str = "0.000001";
const POWERS: &str = "transfer,hold,app.create,app.submit,rotate,may:ask,may:delegate,";
const GROUP_MEMBERS: u8 = 16;
/// Of the sub-keys that a key may have, these are left for the benchmark of delegating.
const SPARE_SUB_KEYS: usize = 7;
const ARMING_SOCKETS: usize = 8;

/// A key that the wallet has granted, with its sub-keys.
pub(super) struct Family {
    pub(super) root: RefCell<SecretKey>,
    pub(super) rotations: Cell<u64>,
    /// The one of the first level, below which all the others lie.
    pub(super) branch: Address,
    /// One of the lowest level.
    pub(super) deep: SecretKey,
}

pub(super) struct Wallet {
    pub(super) key: SecretKey,
    /// A second wallet, to be paid.
    pub(super) accomplice: SecretKey,
    pub(super) broker: Address,
    pub(super) limits: Limits,
    pub(super) families: Vec<Family>,
    /// Signers that count for nothing, and take the most checking.
    pub(super) groups: Vec<GroupSigner>,
    /// By method, requests that can be sent again and again.
    pub(super) reusable: RefCell<HashMap<String, Arc<str>>>,
    pub(super) armed_at: Timestamp,
    /// Every key and sub-key that it was armed with.
    keys: RefCell<Vec<SecretKey>>,
    serial: Cell<u64>,
}

impl Wallet {
    /// It gets about `keys` keys and as many sub-keys. Each granted key has nearly all the approvals that it may.
    pub(super) async fn arm(target: &Target, keys: usize) -> Result<Self> {
        let limits = Limits::default();
        let groups = (1..limits.signatures).map(|_| group()).collect::<Result<_>>()?;
        let mut wallet = Self {
            key: SecretKey::random(),
            accomplice: SecretKey::random(),
            broker: target.client().await?.broker_address(),
            limits,
            families: Vec::new(),
            groups,
            reusable: RefCell::default(),
            armed_at: SystemClock.now(),
            keys: RefCell::default(),
            serial: Cell::new(0),
        };
        target
            .admin
            .credit(wallet.key.address(), 1_000_000_000, "usdc", &format!("bench {}", wallet.key.address()))
            .await?;

        let families = keys.div_ceil(Limits::SUB_KEYS_OF_A_KEY).max(2);
        let sub_keys = (keys / families).clamp(Limits::SUB_KEY_LEVELS, Limits::SUB_KEYS_OF_A_KEY - SPARE_SUB_KEYS);
        wallet.families =
            try_join_all((0..families).map(|number| wallet.found_family(target, number, sub_keys))).await?;
        let askers = async |first: usize| {
            // One is left for the benchmark of logins.
            for number in (families + first..keys - 1).step_by(ARMING_SOCKETS) {
                // Each from an address of its own, so that arming waits for no rate.
                let mut sender = Sender::open(target, new_address()).await?;
                let key = SecretKey::random();
                wallet.grant(&mut sender, &wallet.policy(key.address(), number, LIFETIME)).await?;
                for _ in 0..Limits::PENDING_APPROVALS {
                    wallet.ask(&mut sender, &key).await?;
                }
                wallet.keys.borrow_mut().push(key);
            }
            anyhow::Ok(())
        };
        try_join_all((0..ARMING_SOCKETS).map(askers)).await?;
        Ok(Self { armed_at: SystemClock.now(), ..wallet })
    }

    async fn found_family(&self, target: &Target, number: usize, sub_keys: usize) -> Result<Family> {
        let mut sender = Sender::open(target, new_address()).await?;
        let root = SecretKey::random();
        self.grant(&mut sender, &self.policy(root.address(), number, LIFETIME)).await?;
        let branch = self.delegate(&mut sender, &root).await?;
        let mut deep = branch.clone();
        for _ in 1..Limits::SUB_KEY_LEVELS {
            deep = self.delegate(&mut sender, &deep).await?;
        }
        self.keys.borrow_mut().push(deep.clone());
        for asked in 0..sub_keys - Limits::SUB_KEY_LEVELS {
            let key = self.delegate(&mut sender, &branch).await?;
            if asked < Limits::PENDING_APPROVALS_OF_A_FAMILY - Limits::PENDING_APPROVALS {
                self.ask(&mut sender, &key).await?;
            }
            self.keys.borrow_mut().push(key);
        }
        Ok(Family { root: root.into(), rotations: Cell::new(0), branch: branch.address(), deep })
    }

    /// Each of its keys in turn.
    pub(super) fn next_key(&self) -> SecretKey {
        let mut keys = self.keys.borrow_mut();
        keys.rotate_left(1);
        keys[0].clone()
    }

    /// A number that it has not given before.
    pub(super) fn serial(&self) -> u64 {
        self.serial.replace(self.serial.get() + 1)
    }

    pub(super) fn reference(&self) -> String {
        format!("{:0width$}", self.serial(), width = Limits::REFERENCE_BYTES)
    }

    pub(super) fn application(&self, number: usize) -> String {
        format!("{number:0width$}", width = self.limits.application_bytes)
    }

    pub(super) fn policy(&self, key: Address, number: usize, lifetime: Duration) -> Policy {
        let policy = Policy::new(self.key.address(), key, &self.application(number), SystemClock.now().plus(lifetime));
        // Short windows, so that paying fills their buckets.
        let policy =
            (1..=self.limits.allowances).fold(policy, |it, secs| it.allow(&format!("1000000000/{secs}s"), "usdc"));
        policy.with_scope(&format!("{POWERS:x<width$}", width = self.limits.scope_bytes))
    }

    pub(super) fn allocations(&self) -> Value {
        json!(vec![json!({ "asset": "usdc", "amount": DUST }); self.limits.allocations])
    }

    pub(super) fn prove(&self, method: &str, params: Value, signers: &[&dyn Sign]) -> Result<Value> {
        proved(method, params, self.key.address(), self.broker, signers)
    }

    pub(super) async fn call(
        &self,
        sender: &mut Sender<'_>,
        method: &str,
        params: Value,
        signer: &dyn Sign,
    ) -> Result<Value> {
        sender.call(method, &self.prove(method, params, &[signer])?).await
    }

    pub(super) async fn challenge(&self, sender: &mut Sender<'_>, policy: &Policy) -> Result<String> {
        let answer = sender.call(Policy::NAME, &json!(policy)).await?;
        Ok(answer["challenge_message"].as_str().context("no challenge")?.to_owned())
    }

    pub(super) async fn grant(&self, sender: &mut Sender<'_>, policy: &Policy) -> Result<()> {
        let challenge = self.challenge(sender, policy).await?;
        let signature = self.key.sign(&policy.digest(&challenge));
        sender.call("auth_verify", &json!({ "challenge": challenge, "signature": signature })).await.map(drop)
    }

    pub(super) async fn delegate(&self, sender: &mut Sender<'_>, parent: &SecretKey) -> Result<SecretKey> {
        let key = SecretKey::random();
        let Policy { allowances, scope, expires_at, .. } = self.policy(key.address(), 0, LIFETIME);
        let terms =
            json!({ "session_key": key.address(), "allowances": allowances, "scope": scope, "expires_at": expires_at });
        sender.call(DelegateSessionKey::NAME, &self.prove(DelegateSessionKey::NAME, terms, &[parent, &key])?).await?;
        Ok(key)
    }

    /// Gives the approval's id.
    pub(super) async fn ask(&self, sender: &mut Sender<'_>, key: &SecretKey) -> Result<Value> {
        let terms = json!({
            "destination": self.accomplice.address(),
            "allocations": self.allocations(),
            "reference": self.reference(),
            "note": "x".repeat(Limits::NOTE_BYTES),
        });
        Ok(self.call(sender, "request_approval", terms, key).await?["approval"]["id"].take())
    }

    /// So that a pause does not make the next method cheap.
    pub(super) async fn resume_keys(&self, target: &Target) -> Result<()> {
        let mut sender = Sender::open(target, new_address()).await?;
        self.call(&mut sender, ResumeSessionKeys::NAME, json!({ "all": true }), &self.key).await.map(drop)
    }
}

fn group() -> Result<GroupSigner> {
    let members: Vec<Arc<dyn Sign>> = (0..GROUP_MEMBERS).map(|_| Arc::new(SecretKey::random()) as _).collect();
    Ok(Group::new(GROUP_MEMBERS, members.iter().map(|member| member.address()))?.signed_by(members))
}

//! The costliest valid request of each method. A method that needs another before it, or after, sends that too.

use std::{fmt, sync::Arc, time::Duration};

use anyhow::{Result, bail};
use serde_json::{Value, json};
use valetkey_protocol::{Address, Clock, Limits, Policy, Reason, Refusal, SecretKey, Sign, SystemClock};

use super::{
    sender::{Sender, proved, request},
    wallet::{DUST, Family, Wallet},
};
use crate::bench::scenarios::LIFETIME;

/// For each sender. All of them together stay within what an address may open.
const DEAF_SOCKETS: usize = 16;

/// In place of a method: requests that are refused, and counted against their keys.
pub(super) const REFUSALS: &str = "refusals";

#[derive(Debug)]
pub(super) struct NotCovered;

impl fmt::Display for NotCovered {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("the greedy wallet does not send this method; add its costliest request")
    }
}

impl std::error::Error for NotCovered {}

/// The wallet at one of its sockets.
struct Greedy<'a, 'b> {
    wallet: &'a Wallet,
    sender: &'a mut Sender<'b>,
    method: &'a str,
    /// Which socket it is.
    number: usize,
}

pub(super) async fn send_costliest(
    method: &str,
    wallet: &Wallet,
    sender: &mut Sender<'_>,
    number: usize,
) -> Result<()> {
    let mut greedy = Greedy { wallet, sender, method, number };
    let page = json!({ "limit": Limits::PAGE_ITEMS });
    match method {
        "ping" | "get_config" | "get_time" | "get_request_limits" | "get_assets" | "get_channels" => {
            greedy.padded().await
        }
        "rpc.discover" => greedy.again(|| Ok(json!({}))).await,
        // No broker has channels, and this one has no chain.
        "create_channel" | "resize_channel" | "close_channel" | "get_chain" => {
            refused(Reason::Unsupported, greedy.padded().await)
        }
        "withdraw" => refused(Reason::Unsupported, greedy.withdraw().await),

        "auth_request" => greedy.again(|| Ok(json!(wallet.policy(stranger(wallet), 0, LIFETIME)))).await,
        "auth_challenge" => greedy.read_challenge().await,
        "auth_verify" => greedy.renew_family().await,
        "auth_login" | "register" => greedy.change_with_every_signature(json!({})).await,
        "create_invitation" => {
            greedy.change_with_every_signature(json!({ "max_uses": 1, "expires_at": after(LIFETIME) })).await
        }

        "rotate_session_key" => greedy.rotate_family().await,
        "delegate_session_key" | "revoke_session_key" => greedy.delegate_and_revoke().await,
        "renew_sub_key" => greedy.renew_branch().await,
        "set_wallet_limits" => greedy.limit_wallet().await,
        REFUSALS => greedy.be_refused().await,
        "pause_session_keys" | "resume_session_keys" => greedy.pause_and_resume().await,
        "revoke_session_keys" => greedy.by_wallet(method, json!({ "all": true })).await,
        "request_approval" | "deny_payment" | "approve_payment" => greedy.ask_and_resolve().await,

        "transfer" => greedy.transfer(stranger(wallet)).await.map(drop),
        "transfer_batch" => greedy.pay_strangers().await,
        "refund" => greedy.be_refunded().await,
        "create_hold" | "settle_hold" | "release_hold" => greedy.hold().await,
        "create_app_session" | "submit_app_state" | "close_app_session" => greedy.play().await,

        "get_session_keys"
        | "get_approvals"
        | "get_holds"
        | "get_app_sessions"
        | "get_ledger_transactions"
        | "get_ledger_entries"
        | "get_rpc_history" => greedy.again(|| wallet.prove(method, page, &[&wallet.key])).await,
        "get_payments" => {
            // Both times lie within the journal, so each has to be searched for.
            let within = json!({ "since": wallet.armed_at.as_secs(), "until": after(Duration::ZERO) });
            greedy.again(|| wallet.prove(method, within, &[&wallet.key])).await
        }
        "get_app_definition" => greedy.read_definition().await,
        "get_ledger_balances" | "get_user_tag" | "get_withdrawals" => {
            greedy.again(|| wallet.prove(method, json!({}), &every_signer(wallet))).await
        }
        "subscribe_events" => greedy.listen_without_reading().await,
        "unsubscribe_events" => greedy.subscribe_and_leave().await,
        _ => Err(NotCovered.into()),
    }
}

fn refused(reason: Reason, outcome: Result<()>) -> Result<()> {
    match outcome {
        Err(error) if error.downcast_ref().is_some_and(|it: &Refusal| it.reason == reason) => Ok(()),
        Err(error) => Err(error),
        Ok(()) => bail!("it is no longer refused as {reason}, so it needs a costlier request"),
    }
}

fn after(span: Duration) -> u64 {
    SystemClock.now().plus(span).as_secs()
}

/// An address that the ledger has never seen.
fn stranger(wallet: &Wallet) -> Address {
    let hash =
        alloy_primitives::keccak256([wallet.key.address().as_bytes(), &wallet.serial().to_be_bytes()[..]].concat());
    alloy_primitives::Address::from_word(hash).into()
}

fn every_signer(wallet: &Wallet) -> Vec<&dyn Sign> {
    [&wallet.key as &dyn Sign].into_iter().chain(wallet.groups.iter().map(|group| group as _)).collect()
}

impl<'a> Greedy<'a, '_> {
    fn family_number(&self) -> usize {
        self.number % self.wallet.families.len()
    }

    fn family(&self) -> &'a Family {
        &self.wallet.families[self.family_number()]
    }

    /// Sends one request that is made once.
    async fn again(&mut self, params: impl FnOnce() -> Result<Value>) -> Result<()> {
        let known = self.wallet.reusable.borrow().get(self.method).cloned();
        let request = known.map_or_else(|| params().map(|params| Arc::from(request(self.method, &params))), Ok)?;
        self.wallet.reusable.borrow_mut().insert(self.method.to_owned(), request.clone());
        self.sender.send(&request).await.map(drop)
    }

    fn is_ready(&self) -> bool {
        self.wallet.reusable.borrow().contains_key(self.method)
    }

    async fn by_wallet(&mut self, method: &str, params: Value) -> Result<()> {
        self.wallet.call(self.sender, method, params, &self.wallet.key).await.map(drop)
    }

    /// The key of the lowest level charges three ancestors too.
    async fn by_deep_key(&mut self, method: &str, params: Value) -> Result<Value> {
        self.wallet.call(self.sender, method, params, &self.family().deep).await
    }

    /// As many JSON values as a message holds.
    async fn padded(&mut self) -> Result<()> {
        let count = self.wallet.limits.message_bytes as usize / 2 - 100;
        self.again(|| Ok(json!({ "padding": vec![0; count] }))).await
    }

    async fn change_with_every_signature(&mut self, params: Value) -> Result<()> {
        let params = self.wallet.prove(self.method, params, &every_signer(self.wallet))?;
        self.sender.call(self.method, &params).await.map(drop)
    }

    async fn read_challenge(&mut self) -> Result<()> {
        let policy = || self.wallet.policy(stranger(self.wallet), 0, LIFETIME);
        let challenge = if self.is_ready() { None } else { Some(self.wallet.challenge(self.sender, &policy()).await?) };
        self.again(|| Ok(json!({ "challenge": challenge }))).await
    }

    /// A new end, which every sub-key must follow.
    async fn renew_family(&mut self) -> Result<()> {
        let lifetime = LIFETIME - Duration::from_secs(60 + self.wallet.serial() % 3600);
        let policy = self.wallet.policy(self.family().root.borrow().address(), self.family_number(), lifetime);
        self.wallet.grant(self.sender, &policy).await
    }

    /// A new end for a sub-key, which all below it must follow.
    async fn renew_branch(&mut self) -> Result<()> {
        let lifetime = LIFETIME - Duration::from_secs(3660 + self.wallet.serial() % 3600);
        let Policy { session_key, allowances, expires_at, .. } = self.wallet.policy(self.family().branch, 0, lifetime);
        self.by_wallet(
            self.method,
            json!({ "session_key": session_key, "allowances": allowances, "expires_at": expires_at }),
        )
        .await
    }

    /// New periods each time, so that it keeps as many windows as it may. They stay for the methods that follow.
    async fn limit_wallet(&mut self) -> Result<()> {
        let count = self.wallet.limits.allowances as u64;
        let first = 1 + self.wallet.serial() % 4 * count;
        let limit = |secs| json!({ "asset": "usdc", "amount": format!("1000000000/{secs}s") });
        self.by_wallet(self.method, json!({ "allowances": Vec::from_iter((first..first + count).map(limit)) })).await
    }

    /// Every key in turn, while the first socket hears of them all.
    async fn be_refused(&mut self) -> Result<()> {
        if self.number == 0 && self.sender.deaf.is_empty() {
            let mut listener = Sender::open(self.sender.target, self.sender.address).await?;
            self.wallet.call(&mut listener, "subscribe_events", json!({}), &self.wallet.key).await?;
            self.sender.deaf.push(listener);
        }
        let key = self.wallet.next_key();
        let params = json!({ "destination": stranger(self.wallet), "allocations": [{ "asset": "usdc", "amount": "2000000000" }] });
        refused(Reason::AllowanceExceeded, self.wallet.call(self.sender, "transfer", params, &key).await.map(drop))
    }

    /// Each family has one socket, since each rotation rests on the last.
    async fn rotate_family(&mut self) -> Result<()> {
        if self.number != self.family_number() {
            tokio::time::sleep_until(self.sender.patient_until.into()).await;
            bail!("this socket has no family");
        }
        let Family { root, rotations, .. } = self.family();
        let old = root.borrow().clone();
        let new = SecretKey::random();
        let params = json!({ "session_key": old.address(), "new_session_key": new.address(), "ksn": rotations.get() });
        self.sender.call(self.method, &self.wallet.prove(self.method, params, &[&old, &new])?).await?;
        root.replace(new);
        rotations.update(|count| count + 1);
        Ok(())
    }

    async fn delegate_and_revoke(&mut self) -> Result<()> {
        let root = self.family().root.borrow().clone();
        // The first family is revoked whole, and the others are left for revoking all.
        let is_whole = self.method == "revoke_session_key" && self.number == 0;
        let key = if is_whole { root } else { self.wallet.delegate(self.sender, &root).await? };
        self.see_through("revoke_session_key", json!({ "session_key": key.address() })).await
    }

    /// For the second half of a pair, or what the first has made would be in the way of the next method.
    async fn see_through(&mut self, method: &str, params: Value) -> Result<()> {
        let until = self.sender.patient_until;
        self.sender.patient_until += Duration::from_mins(1);
        let outcome = self.by_wallet(method, params).await;
        self.sender.patient_until = until;
        outcome
    }

    async fn pause_and_resume(&mut self) -> Result<()> {
        self.by_wallet("pause_session_keys", json!({ "all": true })).await?;
        self.by_wallet("resume_session_keys", json!({ "all": true })).await
    }

    async fn ask_and_resolve(&mut self) -> Result<()> {
        let id = self.wallet.ask(self.sender, &self.family().deep).await?;
        if self.method != "approve_payment" {
            return self.see_through("deny_payment", json!({ "approval_id": id })).await;
        }
        let payee = self.wallet.accomplice.address();
        let consent = json!({ "approval_id": id, "destination": payee, "allocations": self.wallet.allocations() });
        self.see_through(self.method, consent).await
    }

    /// The journal keeps its padding, and the history gives that back.
    async fn transfer(&mut self, payee: Address) -> Result<Value> {
        let params = json!({
            "destination": payee,
            "allocations": self.wallet.allocations(),
            "reference": self.wallet.reference(),
            "padding": "x".repeat(self.wallet.limits.message_bytes as usize - 16 * 1024),
        });
        self.by_deep_key("transfer", params).await
    }

    /// Each reads the largest entry that there is, and gives every level of keys its allowance back.
    async fn be_refunded(&mut self) -> Result<()> {
        let Wallet { accomplice, broker, .. } = self.wallet;
        let paid = self.transfer(accomplice.address()).await?;
        for (count, payment) in paid["transactions"].as_array().into_iter().flatten().enumerate() {
            let params = json!({ "payment_id": payment["id"], "amount": DUST, "reference": self.wallet.reference() });
            let params = proved(self.method, params, accomplice.address(), *broker, &[accomplice])?;
            match self.sender.call(self.method, &params).await {
                Err(error) if count == 0 => return Err(error),
                Err(_) => break,
                Ok(_) => {}
            }
        }
        Ok(())
    }

    async fn pay_strangers(&mut self) -> Result<()> {
        let item = |_| json!({ "destination": stranger(self.wallet), "asset": "usdc", "amount": DUST });
        let transfers: Vec<_> = (0..self.wallet.limits.allocations).map(item).collect();
        self.by_deep_key(self.method, json!({ "transfers": transfers, "reference": self.wallet.reference() }))
            .await
            .map(drop)
    }

    async fn withdraw(&mut self) -> Result<()> {
        let to = self.wallet.accomplice.address();
        self.by_wallet(
            self.method,
            json!({ "to": to, "asset": "usdc", "amount": DUST, "reference": self.wallet.reference() }),
        )
        .await
    }

    /// Whatever ends it gives each level of keys its allowance back. One that is only made expires at once.
    async fn hold(&mut self) -> Result<()> {
        let Wallet { accomplice, broker, .. } = self.wallet;
        let lifetime = Duration::from_secs(if self.method == "create_hold" { 2 } else { 20 });
        let terms = json!({
            "payee": accomplice.address(),
            "asset": "usdc",
            "amount": "0.000002",
            "reference": self.wallet.reference(),
            "expires_at": after(lifetime),
        });
        let id = self.by_deep_key("create_hold", terms).await?["hold"]["id"].take();
        let params = match self.method {
            "settle_hold" => json!({ "hold_id": id, "amount": DUST }),
            "release_hold" => json!({ "hold_id": id }),
            _ => return Ok(()),
        };
        self.sender
            .call(self.method, &proved(self.method, params, accomplice.address(), *broker, &[accomplice])?)
            .await
            .map(drop)
    }

    /// Gives its id, and a split that pays every participant.
    async fn open_session(&mut self) -> Result<(Value, Vec<Value>)> {
        let Wallet { key, limits, .. } = self.wallet;
        let others = (1..limits.participants).map(|_| stranger(self.wallet));
        let participants: Vec<Address> = [key.address()].into_iter().chain(others).collect();
        let share = |participant, amount: usize| json!({ "participant": participant, "asset": "usdc", "amount": amount.to_string() });
        let params = json!({
            "definition": {
                "application": self.wallet.application(self.family_number()),
                "protocol": "NitroRPC/0.2",
                "participants": participants,
                "weights": vec![1; participants.len()],
                "quorum": 1,
                "challenge": 0,
                "nonce": self.wallet.serial(),
            },
            "allocations": [share(key.address(), participants.len())],
            "session_data": self.session_data(),
        });
        let id = self.by_deep_key("create_app_session", params).await?["app_session_id"].take();
        Ok((id, participants.into_iter().map(|participant| share(participant, 1)).collect()))
    }

    fn session_data(&self) -> String {
        format!(
            "{:x<width$}",
            self.wallet.serial(),
            width = usize::from(u16::MAX).min(self.wallet.limits.session_data_bytes)
        )
    }

    async fn play(&mut self) -> Result<()> {
        let (id, split) = self.open_session().await?;
        let steps = match self.method {
            "submit_app_state" => 4,
            "close_app_session" => 1,
            _ => 0,
        };
        for step in 0..steps {
            let params = json!({ "app_session_id": id, "allocations": split, "session_data": self.session_data() });
            match self.by_deep_key(self.method, params).await {
                Err(error) if step == 0 => return Err(error),
                Err(_) => break,
                Ok(_) => {}
            }
        }
        Ok(())
    }

    async fn read_definition(&mut self) -> Result<()> {
        let id = if self.is_ready() { None } else { Some(self.open_session().await?.0) };
        let Self { wallet, method, .. } = *self;
        self.again(|| wallet.prove(method, json!({ "app_session_id": id }), &[&wallet.key])).await
    }

    async fn listen_without_reading(&mut self) -> Result<()> {
        if self.sender.deaf.len() < DEAF_SOCKETS {
            let mut listener = Sender::open(self.sender.target, self.sender.address).await?;
            listener.patient_until = self.sender.patient_until;
            let subscription = request(self.method, &self.wallet.prove(self.method, json!({}), &[&self.wallet.key])?);
            for _ in 0..self.wallet.limits.subscriptions {
                listener.send(&subscription).await?;
            }
            self.sender.deaf.push(listener);
        }
        let params = json!({ "destination": stranger(self.wallet), "allocations": self.wallet.allocations() });
        self.by_deep_key("transfer", params).await.map(drop)
    }

    async fn subscribe_and_leave(&mut self) -> Result<()> {
        let id = self.by_deep_key("subscribe_events", json!({})).await?;
        self.sender.call(self.method, &json!([id])).await.map(drop)
    }
}

//! The real rules, on a ledger in memory, fed with really signed requests.

use std::collections::HashMap;

use uuid::Uuid;
use valetkey_ledger::{
    Admin, Audit, Command, Expire, GrantKey, Head, Overlay, Rules, SignedChange, State, decide,
    records::{AppSession, AssetTerms, Balances, Grant, Hold, Record, SessionKey},
};
use valetkey_protocol::{
    Account, Address, AdminToken, Amount, Asset, Digest, Limits, Policy, Reason, SecretKey, Sign, Timestamp,
    methods::*,
    wire::{Context, NitroRequest},
};

use crate::{
    naive::{Model, Verdict},
    steps::{ASSETS, Action, Limit, PARTIES, Span, Split, Step, WALLETS, WINDOW_MILLIS},
};

const BROKER: [u8; 20] = [0xbb; 20];

pub struct System {
    rules: Rules,
    ledger: Overlay,
    head: Head,
    audit: Audit,
    parties: Vec<SecretKey>,
    sessions: Vec<Digest>,
    holds: Vec<u64>,
    /// Each account's credits less its debits, from the journal's movements alone.
    net: HashMap<(Account, String), i128>,
}

/// The envelope of one signed step.
struct Envelope<'a> {
    serial: usize,
    stamped: u64,
    wallet: usize,
    signers: &'a [usize],
    now: u64,
}

fn whole(amount: Amount) -> i128 {
    amount.to_string().parse().unwrap()
}

fn written(&Limit { asset, amount, span }: &Limit) -> String {
    match span {
        Span::Life => amount.to_string(),
        Span::Request => format!("{amount}/tx"),
        Span::Window => format!("{amount}/{}s", WINDOW_MILLIS[asset] / 1000),
    }
}

impl System {
    pub fn new() -> Self {
        let assets = ASSETS.map(|symbol| Asset::new(symbol, 6)).into();
        Self {
            rules: Rules::new(Context { broker: BROKER.into(), assets, limits: Limits::default() }),
            ledger: Overlay::default(),
            head: Head::EMPTY,
            audit: Audit::new(BROKER.into()),
            parties: (1..=PARTIES).map(|number| format!("{number:064x}").parse().unwrap()).collect(),
            sessions: Vec::new(),
            holds: Vec::new(),
            net: HashMap::new(),
        }
    }

    fn address(&self, party: usize) -> Address {
        self.parties[party].address()
    }

    pub fn apply(&mut self, step: &Step, now: u64) -> Verdict {
        match *step {
            Step::Wait { millis } => {
                let due = Expire::due(&self.ledger, Timestamp::from_millis(now + millis), usize::MAX).unwrap();
                // Twice, as two brokers would.
                due.iter().chain(&due).try_for_each(|expiry| self.run(expiry, now + millis))
            }
            Step::Credit { wallet, asset, amount, serial } => {
                let (wallet, asset, reference) = (self.address(wallet), ASSETS[asset].into(), serial.to_string());
                let params = AdminCredit { wallet, asset, amount: amount.into(), reference };
                self.run(&Admin { operator: AdminToken::new("it").admit("it").unwrap(), params }, now).map(drop)
            }
            Step::Grant { wallet, key, application, ref limits, lifetime_secs } => {
                let expiry = Timestamp::from_secs(now / 1000 + lifetime_secs);
                let policy = Policy::new(self.address(wallet), self.address(key), application, expiry);
                let policy = limits.iter().fold(policy, |policy, it| policy.allow(&written(it), ASSETS[it.asset]));
                let challenge = Uuid::from_u128(self.head.next.into());
                let signature = self.parties[wallet].sign(&policy.digest(&challenge.to_string()));
                let signed = policy.verify(challenge, signature).unwrap();
                self.run(&GrantKey { signed, challenge_expires_at: expiry }, now).map(drop)
            }
            Step::Signed { serial, stamped, wallet, ref signers, ref action } => {
                self.act(&Envelope { serial, stamped, wallet, signers, now }, action)
            }
        }
    }

    fn act(&mut self, envelope: &Envelope<'_>, action: &Action) -> Verdict {
        match *action {
            Action::Hold { to, asset, amount, expires_at } => {
                let (reference, expiry) = (format!("hold {}", envelope.serial), Timestamp::from_millis(expires_at));
                let id = self
                    .send(envelope, CreateHold::new(self.address(to), amount, ASSETS[asset], &reference, expiry))?
                    .hold
                    .id;
                self.holds.extend(Some(id).filter(|id| !self.holds.contains(id)));
                Ok(())
            }
            Action::Resolve { hold, amount: 0 } => {
                self.send(envelope, ReleaseHold { hold_id: self.holds[hold] }).map(drop)
            }
            Action::Resolve { hold, amount } => {
                self.send(envelope, SettleHold { hold_id: self.holds[hold], amount: amount.into() }).map(drop)
            }
            Action::Transfer { to, ref sums, reference } => {
                let reference = reference.map(|number| number.to_string());
                let allocations = sums.iter().map(|&(asset, amount)| Allocation::new(amount, ASSETS[asset])).collect();
                self.send(envelope, Transfer { allocations, reference, ..Transfer::new(self.address(to), 1, "usdc") })
                    .map(drop)
            }
            Action::Revoke { key } => {
                self.send(envelope, RevokeSessionKey { session_key: self.address(key) }).map(drop)
            }
            Action::Open { weights, quorum, split } => {
                let definition = AppDefinition {
                    application: "arcade".into(),
                    protocol: AppProtocol::V4,
                    participants: (0..WALLETS).map(|wallet| self.address(wallet)).collect(),
                    weights: weights.into(),
                    quorum,
                    challenge: 0,
                    nonce: envelope.serial as u64 + 1,
                };
                let opened = self.send(
                    envelope,
                    CreateAppSession { definition, allocations: self.shares(split), session_data: None },
                )?;
                self.sessions.push(opened.app_session_id);
                Ok(())
            }
            Action::Update { session, intent, version, split } => {
                let (app_session_id, allocations) = (self.sessions[session], self.shares(split));
                let (intent, version) = (Some(intent), Some(version));
                self.send(envelope, SubmitAppState { app_session_id, intent, version, allocations, session_data: None })
                    .map(drop)
            }
            Action::Close { session, split } => {
                let (app_session_id, allocations) = (self.sessions[session], self.shares(split));
                self.send(envelope, CloseAppSession { app_session_id, allocations, session_data: None }).map(drop)
            }
        }
    }

    fn shares(&self, split: Split) -> Vec<Share> {
        let row = |wallet: usize| {
            (0..ASSETS.len()).map(move |it| Share::new(self.address(wallet), split[wallet][it], ASSETS[it]))
        };
        (0..WALLETS).flat_map(row).collect()
    }

    fn send<M: SignedChange>(&mut self, envelope: &Envelope<'_>, params: M) -> Verdict<M::Result> {
        let request = serde_json::to_string(&(envelope.serial, M::NAME, params, envelope.stamped)).unwrap();
        let digest = alloy_primitives::keccak256(&request);
        let signatures: Vec<_> = envelope.signers.iter().map(|&signer| self.parties[signer].sign(&digest)).collect();
        let frame = format!(r#"{{"req":{request},"sig":{}}}"#, serde_json::to_string(&signatures).unwrap());
        let call = NitroRequest::parse(frame.as_bytes()).unwrap().call;
        self.run(&call.signed::<M>(&self.rules.context, Some(self.address(envelope.wallet))).unwrap(), envelope.now)
    }

    fn run<C: Command>(&mut self, command: &C, now: u64) -> Result<C::Output, Reason> {
        let decision = decide(command, &self.rules, &self.ledger, &self.head, Timestamp::from_millis(now));
        let (output, sealed) = decision.map_err(|refusal| refusal.reason)?;
        if let Some(sealed) = sealed {
            self.head = sealed.head();
            self.ledger.apply(&sealed.entry);
            self.audit.check(&sealed.entry).unwrap();
            for it in &sealed.entry.movements {
                *self.net.entry((it.from, it.asset.to_string())).or_default() -= whole(it.amount);
                *self.net.entry((it.to, it.asset.to_string())).or_default() += whole(it.amount);
            }
        }
        Ok(output)
    }

    pub fn assert_matches(&self, model: &Model) {
        let state: &dyn State = &self.ledger;
        for (position, name) in ASSETS.into_iter().enumerate() {
            let (asset, mut held) = (name.into(), 0);
            let mut account_for = |account: Account, amount: i128| {
                assert_eq!(self.net.get(&(account, name.to_owned())).copied().unwrap_or(0), amount, "{account} {name}");
                held += amount;
            };
            for wallet in 0..WALLETS {
                let balance = Balances::of(state, self.address(wallet)).unwrap().amount(&asset);
                assert_eq!(balance, model.balances[wallet][position].into(), "wallet {wallet} {name}");
                account_for(self.address(wallet).into(), whole(balance));
            }
            for (&id, expected) in self.sessions.iter().zip(&model.sessions) {
                let pot = AppSession::find(state, id).unwrap().unwrap().pot;
                let shares = [0, 1, 2].map(|wallet| pot.held(self.address(wallet), &asset));
                assert_eq!(shares, expected.split.map(|row| row[position].into()), "session {id} {name}");
                account_for(id.into(), shares.into_iter().map(whole).sum());
            }
            for (&id, expected) in self.holds.iter().zip(&model.holds).filter(|(_, it)| it.asset == position) {
                let hold = state.get::<Hold>(id).unwrap().unwrap();
                assert_eq!(hold.locked(), expected.outcome.map_or(expected.amount, |_| 0).into(), "hold {id}");
                account_for(hold.account(), whole(hold.locked()));
            }
            let issued = state.get::<AssetTerms>(asset).unwrap().map_or(0, |terms| whole(terms.issued));
            account_for(Address::from(BROKER).into(), -issued);
            assert_eq!(held, 0, "{name} does not sum to zero");
        }
        self.assert_grants_match(model);
    }

    fn assert_grants_match(&self, model: &Model) {
        let state: &dyn State = &self.ledger;
        assert_eq!(
            self.ledger.effect.records.values().filter(|it| matches!(it, Record::Grant(_))).count(),
            model.grants.len()
        );
        for expected in &model.grants {
            let id = state.get::<SessionKey>(self.address(expected.key)).unwrap().unwrap().grant_id;
            let info = state.get::<Grant>(id).unwrap().unwrap().info(Timestamp::from_millis(model.now));
            let ending = match info.status {
                KeyStatus::Expired => Some(Reason::SessionExpired),
                KeyStatus::Revoked => Some(Reason::SessionRevoked),
                KeyStatus::Replaced => Some(Reason::SessionReplaced),
                _ => None,
            };
            assert_eq!(ending, model.ending(expected), "key {}", expected.key);
            assert_eq!(info.allowances.len(), expected.limits.len());
            for (row, limit) in info.allowances.iter().zip(&expected.limits) {
                let [least, most] = [false, true].map(|is_late| Amount::from(expected.used(limit, model.now, is_late)));
                assert!((least..=most).contains(&row.used), "key {} has used {} of {limit:?}", expected.key, row.used);
            }
        }
    }
}

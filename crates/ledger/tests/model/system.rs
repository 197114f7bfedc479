//! The real rules, on a ledger in memory, fed with really signed requests.

use std::collections::{HashMap, HashSet};

use uuid::Uuid;
use valetkey_ledger::{
    Admin, AdminQuery, AdoptChain, Audit, Command, Expire, ExpireApproval, GrantKey, Head, MakeWithdrawal, Overlay,
    Reader, Reading, Rules, SignedChange, State, decide,
    internal::{self, Chore, Decision, Meter, Metered, decide_in_steps},
    records::{AppSession, Approval, AssetTerms, Balances, Grant, Hold, Record, SessionKey, WalletLimits, Withdrawal},
};
use valetkey_protocol::{
    Account, Address, AdminToken, Amount, Asset, Limits, Reason, Sign, Signed, Timestamp,
    methods::*,
    wire::{Context, NitroRequest},
};

use crate::{
    accounts::Statement,
    cast::{Cast, Courier},
    naive::{Budget, Model, Verdict},
    signed_for::SignedFor,
    steps::{ASSETS, Action, BACKED, Step, WALLETS},
    vault::Vault,
};

const BROKER: [u8; 20] = [0xbb; 20];

pub struct System {
    rules: Rules,
    ledger: Overlay,
    head: Head,
    audit: Audit,
    cast: Cast,
    vault: Vault,
    signed_for: SignedFor,
    statements: [Statement; WALLETS],
    /// Each account's credits less its debits, from the journal's movements alone.
    net: HashMap<(Account, String), i128>,
    /// How many keys an entry may rewrite. `None` is all.
    pub keys_in_a_step: Option<usize>,
}

/// The envelope of one signed step.
struct Envelope<'a> {
    system: &'a mut System,
    serial: usize,
    stamped: u64,
    wallet: usize,
    signers: &'a [usize],
    now: u64,
}

pub fn whole(amount: Amount) -> i128 {
    amount.to_string().parse().unwrap()
}

impl Courier for Envelope<'_> {
    fn send<M: SignedChange>(&mut self, params: M) -> Verdict<M::Result> {
        self.system.run(&self.sign(params), self.now)
    }

    fn withdraw(&mut self, params: Withdraw) -> Verdict<u64> {
        let command = MakeWithdrawal::new(self.sign(params), Some(Vault::sighting(Timestamp::from_millis(self.now))));
        Ok(self.system.run(&command, self.now)?.0.id)
    }

    fn payments(&mut self, query: AdminGetPayments) -> Verdict<Payments> {
        let System { ledger, rules, .. } = &*self.system;
        let reading = Reading::new(ledger, rules, Timestamp::from_millis(self.now), &Reader::Anonymous);
        Ok(query.answer(AdminToken::new("it").admit("it").unwrap(), &reading).unwrap())
    }
}

impl Envelope<'_> {
    fn sign<M: Method>(&self, params: M) -> Signed<M> {
        let Self { system, serial, stamped, wallet, signers, .. } = self;
        let request = serde_json::to_string(&(serial, M::NAME, params, stamped)).unwrap();
        let digest = alloy_primitives::keccak256(&request);
        let signatures: Vec<_> = signers.iter().map(|&signer| system.cast.parties[signer].sign(&digest)).collect();
        let frame = format!(r#"{{"req":{request},"sig":{}}}"#, serde_json::to_string(&signatures).unwrap());
        let call = NitroRequest::parse(frame.as_bytes()).unwrap().call;
        call.signed(&system.rules.context, Some(system.cast.address(*wallet))).unwrap()
    }
}

impl System {
    pub fn new(cast: Cast, now: u64) -> Self {
        let (chain, backed) = Vault::rules();
        let assets = vec![Asset::new(ASSETS[0], 6), backed];
        let mut rules = Rules::new(Context { broker: BROKER.into(), assets, limits: Limits::default() });
        rules.chain = Some(chain);
        let mut system = Self {
            rules,
            ledger: Overlay::default(),
            head: Head::EMPTY,
            audit: Audit::new(BROKER.into()),
            cast,
            vault: Vault::default(),
            signed_for: SignedFor::default(),
            statements: Default::default(),
            net: HashMap::new(),
            keys_in_a_step: None,
        };
        system.run(&AdoptChain::default(), now).unwrap();
        system.apply(&Step::Block { redeemed: None }, now).unwrap();
        system
    }

    pub fn apply(&mut self, step: &Step, now: u64) -> Verdict {
        match *step {
            Step::Wait { millis } => {
                let then = Timestamp::from_millis(now + millis);
                let due = Expire::due(&self.ledger, then, usize::MAX).unwrap();
                // Twice, as two brokers would.
                due.iter().chain(&due).try_for_each(|expiry| self.run(expiry, now + millis))?;
                let due = ExpireApproval::due_except(&self.ledger, then, usize::MAX, &HashSet::new()).unwrap();
                due.iter().chain(&due).try_for_each(|expiry| self.run(expiry, now + millis))
            }
            Step::Credit { wallet, asset: BACKED, amount, .. } => {
                let block =
                    self.vault.deposit(&self.ledger, Timestamp::from_millis(now), self.cast.address(wallet), amount);
                self.run(&block, now).map(drop)
            }
            Step::Block { redeemed } => {
                let (ids, at) = (&self.cast.withdrawals, Timestamp::from_millis(now));
                let block = self.vault.redeem(&self.ledger, at, redeemed.map(|it| ids[it]), ids);
                self.run(&block, now).map(drop)
            }
            Step::Credit { wallet, asset, amount, serial } => {
                let params = self.cast.credit(wallet, asset, amount, serial.to_string());
                self.run(&Admin { operator: AdminToken::new("it").admit("it").unwrap(), params }, now).map(drop)
            }
            Step::Grant { wallet, key, application, ref terms, lifetime_secs } => {
                let expiry = Timestamp::from_secs(now / 1000 + lifetime_secs);
                let policy = self.cast.policy(wallet, key, application, terms, expiry);
                let challenge = Uuid::from_u128(self.head.next.into());
                let signature = self.cast.parties[wallet].sign(&policy.digest(&challenge.to_string()));
                let signed = policy.verify(challenge, signature).unwrap();
                self.run(&GrantKey { signed, challenge_expires_at: expiry }, now)?;
                self.signed_for.sign(self.grant(key).id, &terms.limits);
                Ok(())
            }
            Step::Signed { serial, stamped, wallet, ref signers, ref action } => {
                let mut cast = self.cast.clone();
                cast.act(&mut Envelope { system: self, serial, stamped, wallet, signers, now }, serial, action)?;
                self.cast = cast;
                if let Action::LimitWallet { limits } = action {
                    self.signed_for.sign_for_all(self.cast.address(wallet), limits);
                }
                Ok(())
            }
        }
    }

    /// Rewrites one more key of `wallet`, if its orders have left any.
    pub fn carry_out_one(&mut self, wallet: usize, now: u64) -> bool {
        let before = self.head;
        let usual = self.keys_in_a_step.replace(1);
        self.run(&Chore::CarryOutOrders(self.cast.address(wallet)), now).unwrap();
        self.keys_in_a_step = usual;
        self.head != before
    }

    fn run<C: Command>(&mut self, command: &C, now: u64) -> Result<C::Output, Reason> {
        let now = Timestamp::from_millis(now);
        let decision = match self.keys_in_a_step {
            None => decide(command, &self.rules, &self.ledger, &self.head, now),
            Some(keys) => {
                let meter = Meter::for_change(&self.rules.context.limits, internal::Step { keys, bytes: usize::MAX });
                let state = Metered { base: &self.ledger as &dyn State, meter: &meter };
                decide_in_steps(command, &self.rules, state, &self.head, now).and_then(|decision| match decision {
                    Decision::Made(output, entry) => Ok((output, entry)),
                    Decision::Blamed(refusal, _) => Err(refusal),
                    Decision::Postponed(_) => panic!("every key has its summary"),
                })
            }
        };
        let (output, sealed) = decision.map_err(|refusal| refusal.reason)?;
        if let Some(sealed) = sealed {
            self.head = sealed.head();
            self.ledger.apply(&sealed.entry);
            self.audit.check(&sealed.entry).unwrap();
            self.signed_for.check(&sealed.entry);
            for it in &sealed.entry.movements {
                *self.net.entry((it.from, it.asset.to_string())).or_default() -= whole(it.amount);
                *self.net.entry((it.to, it.asset.to_string())).or_default() += whole(it.amount);
            }
        }
        Ok(output)
    }

    fn grant(&self, key: usize) -> Grant {
        let state: &dyn State = &self.ledger;
        state.get(state.get::<SessionKey>(self.cast.address(key)).unwrap().unwrap().grant_id).unwrap().unwrap()
    }

    pub fn read_new_rows(&mut self, now: u64) {
        let reading = Reading::new(&self.ledger, &self.rules, Timestamp::from_millis(now), &Reader::Anonymous);
        for (wallet, statement) in self.statements.iter_mut().enumerate() {
            statement.catch_up(&reading, self.cast.address(wallet));
        }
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
                let balance = Balances::of(state, self.cast.address(wallet)).unwrap().amount(&asset);
                assert_eq!(balance, model.balances[wallet][position].into(), "wallet {wallet} {name}");
                assert_eq!(self.statements[wallet].sum(&asset), balance, "the rows of wallet {wallet} in {name}");
                account_for(self.cast.address(wallet).into(), whole(balance));
            }
            for (&id, expected) in self.cast.sessions.iter().zip(&model.sessions) {
                let pot = AppSession::find(state, id).unwrap().unwrap().pot;
                let shares = [0, 1, 2].map(|wallet| pot.held(self.cast.address(wallet), &asset));
                assert_eq!(shares, expected.split.map(|row| row[position].into()), "session {id} {name}");
                account_for(id.into(), shares.into_iter().map(whole).sum());
            }
            for (&id, expected) in self.cast.holds.iter().zip(&model.holds).filter(|(_, it)| it.asset == position) {
                let hold = state.get::<Hold>(id).unwrap().unwrap();
                assert_eq!(hold.locked(), expected.outcome.map_or(expected.amount, |_| 0).into(), "hold {id}");
                account_for(hold.account(), whole(hold.locked()));
            }
            for (&id, expected) in self.cast.withdrawals.iter().zip(&model.withdrawals).filter(|_| position == BACKED) {
                let account = state.get::<Withdrawal>(id).unwrap().unwrap().account();
                account_for(account, expected.outcome.map_or(expected.amount, |_| 0).into());
            }
            let issued = state.get::<AssetTerms>(asset).unwrap().map_or(0, |terms| whole(terms.issued));
            account_for(Address::from(BROKER).into(), -issued);
            assert_eq!(held, 0, "{name} does not sum to zero");
        }
        self.assert_grants_match(model);
        for (wallet, budgets) in model.wallet_budgets.iter().enumerate() {
            let limits = state.get::<WalletLimits>(self.cast.address(wallet)).unwrap();
            let rows = limits.map(|it| it.info(Timestamp::from_millis(model.now))).unwrap_or_default();
            assert_budget_matches(
                &rows,
                budgets.last().unwrap_or(&Budget::default()),
                model.now,
                &format!("wallet {wallet}"),
            );
        }
        assert_eq!(self.cast.approvals.len(), model.approvals.len());
        for (&id, expected) in self.cast.approvals.iter().zip(&model.approvals) {
            assert_eq!(state.get::<Approval>(id).unwrap().unwrap().status, expected.status, "approval {id}");
        }
    }

    fn assert_grants_match(&self, model: &Model) {
        assert_eq!(
            self.ledger.effect.records.values().filter(|it| matches!(it, Record::Grant(_))).count(),
            model.grants.len()
        );
        for (position, expected) in model.grants.iter().enumerate() {
            let KeyDetails { key: info, paused, parent: parent_key, .. } =
                self.grant(expected.key).details(Timestamp::from_millis(model.now));
            let ending = match info.status {
                KeyStatus::Expired => Some(Reason::SessionExpired),
                KeyStatus::Revoked => Some(Reason::SessionRevoked),
                KeyStatus::Replaced => Some(Reason::SessionReplaced),
                _ => None,
            };
            assert_eq!((ending, paused), (expected.ending, expected.is_paused), "key {}", expected.key);
            if ending.is_none() {
                let parent = expected.parent.map(|it| self.cast.address(model.grants[it].key));
                let terms = (parent_key, &*info.application, info.expires_at.as_millis());
                assert_eq!(terms, (parent, expected.application, model.expiry(Some(position))), "key {}", expected.key);
            }
            assert_budget_matches(&info.allowances, &expected.budget, model.now, &format!("key {}", expected.key));
        }
    }
}

fn assert_budget_matches(rows: &[AllowanceInfo], expected: &Budget, now: u64, whose: &str) {
    assert_eq!(rows.len(), expected.limits.len(), "{whose}");
    for (row, limit) in rows.iter().zip(&expected.limits) {
        let [least, most] = [false, true].map(|is_late| Amount::from(expected.used(limit, now, is_late)));
        assert!((least..=most).contains(&row.used), "{whose} has used {} of {limit:?}", row.used);
    }
}

//! Three wallets and their keys, who send the model's steps one at a time and remember what they were told.

use std::{
    collections::HashMap,
    sync::{
        Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
};

use rand::{SeedableRng, rngs::StdRng};
use valetkey_protocol::{ProofMessage, SystemClock};

use super::{
    cast::{Cast, Courier},
    chance::Chance,
    naive::{Model, Verdict},
    steps::Step,
};
use crate::support::*;

const MOST_STEPS_A_ROUND: usize = 2000;
const MOST_ATTEMPTS: usize = 5000;
const PAUSE: Duration = Duration::from_millis(2);

/// What the clients know of the machine.
#[derive(Debug)]
pub struct Door {
    pub broker: Address,
    /// The public listener and the operator's.
    pub urls: Mutex<[String; 2]>,
    pub slept_secs: AtomicU64,
    is_open: AtomicBool,
    attempts: AtomicU64,
}

impl Clock for Door {
    fn now(&self) -> Timestamp {
        SystemClock.now().plus(Duration::from_secs(self.slept_secs.load(SeqCst)))
    }
}

impl Door {
    pub fn new(broker: Address) -> Self {
        let (urls, slept_secs, is_open, attempts) = Default::default();
        Self { broker, urls, slept_secs, is_open, attempts }
    }

    pub fn open(&self) {
        self.is_open.store(true, SeqCst);
    }

    pub fn close(&self) {
        self.is_open.store(false, SeqCst);
    }

    /// Waits for `more` requests, unless the clients have all stopped.
    pub fn let_try(&self, more: u64) {
        let goal = self.attempts.load(SeqCst) + more;
        (0..100).take_while(|_| self.attempts.load(SeqCst) < goal).for_each(|_| std::thread::sleep(PAUSE));
    }

    /// `None` if no answer came.
    fn call(&self, method: &str, params: &Value) -> Option<Value> {
        let is_admin = method.starts_with("admin_");
        let mut request = ureq::http::Request::post(self.urls.lock().unwrap()[usize::from(is_admin)].clone());
        if is_admin {
            request = request.header("authorization", format!("Bearer {ADMIN_TOKEN}"));
        }
        let answer =
            try_http(request, &json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string());
        self.attempts.fetch_add(1, SeqCst);
        Some(outcome_of(answer.ok()?.1.parse().ok()?))
    }
}

/// One request, however often it was sent.
pub struct Sent {
    pub step: Step,
    pub results: Vec<Value>,
    pub was_in_doubt: bool,
    pub is_in_journal: bool,
}

pub struct Clients {
    pub number: usize,
    pub cast: Cast,
    /// Only to choose steps that make sense. The judge keeps its own.
    pub model: Model,
    /// By the nonce, reference or challenge that the journal knows it by.
    pub sent: HashMap<String, Sent>,
    history: Vec<Step>,
    random: StdRng,
}

struct Envelope<'a> {
    clients: &'a mut Clients,
    door: &'a Door,
    step: &'a Step,
}

impl Courier for Envelope<'_> {
    fn send<M: valetkey_ledger::SignedChange>(&mut self, params: M) -> Verdict<M::Result> {
        let (Step::Signed { serial, stamped, wallet, signers, .. }, cast) = (self.step, &self.clients.cast) else {
            unreachable!()
        };
        let nonce = format!("{}.{serial}", self.clients.number);
        let message = ProofMessage::new(&params, cast.address(*wallet), Timestamp::from_millis(*stamped)).unwrap();
        let signers: Vec<_> = signers.iter().map(|&it| &cast.parties[it] as &dyn Sign).collect();
        let proof = ProofMessage { nonce: nonce.clone(), ..message }.sign(self.door.broker, &signers);
        let result = self.deliver(nonce, M::NAME, &with(json!(params), json!({ "proof": proof })))?;
        Ok(serde_json::from_value(result).unwrap())
    }

    /// This broker has no chain.
    fn withdraw(&mut self, _: Withdraw) -> Verdict<u64> {
        Err(Reason::Unsupported)
    }

    /// It follows a change. Without the answer, the clients no longer know what they have done.
    fn payments(&mut self, query: AdminGetPayments) -> Verdict<Payments> {
        let answer = self.door.call(AdminGetPayments::NAME, &json!(query)).unwrap_or_default();
        serde_json::from_value(answer).map_err(|_| Reason::OutcomeUnknown)
    }
}

impl Envelope<'_> {
    /// Sends it again until the outcome is certain. If it took effect unseen, or may have, that is `OutcomeUnknown`.
    fn deliver(&mut self, name: String, method: &str, params: &Value) -> Verdict<Value> {
        let new = || Sent { step: self.step.clone(), results: Vec::new(), was_in_doubt: false, is_in_journal: false };
        let (sent, mut is_in_doubt) = (self.clients.sent.entry(name).or_insert_with(new), false);
        for _ in (0..MOST_ATTEMPTS).take_while(|_| self.door.is_open.load(SeqCst)) {
            let answer = self.door.call(method, params).unwrap_or_else(|| json!({ "reason": "outcome_unknown" }));
            match serde_json::from_value(answer["reason"].clone()).unwrap() {
                None => {
                    sent.results.push(answer.clone());
                    return Ok(answer);
                }
                Some(Reason::OutcomeUnknown) => (is_in_doubt, sent.was_in_doubt) = (true, true),
                Some(Reason::Unavailable) => {}
                Some(Reason::Internal) => panic!("{answer}"),
                Some(_) if is_in_doubt => break,
                Some(reason) => return Err(reason),
            }
            std::thread::sleep(PAUSE);
        }
        Err(if is_in_doubt { Reason::OutcomeUnknown } else { Reason::Unavailable })
    }

    fn post(mut self) -> Verdict {
        let mut cast = self.clients.cast.clone();
        match *self.step {
            Step::Wait { .. } | Step::Block { .. } => Ok(()),
            Step::Credit { wallet, asset, amount, serial } => {
                let credit = cast.credit(wallet, asset, amount, format!("{}.{serial}", self.clients.number));
                self.deliver(credit.reference.clone(), AdminCredit::NAME, &json!(credit)).map(drop)
            }
            Step::Grant { wallet, key, application, ref terms, lifetime_secs } => {
                let expiry = Timestamp::from_secs(self.clients.model.now / 1000 + lifetime_secs);
                let policy = cast.policy(wallet, key, application, terms, expiry);
                let issued = self.door.call(Policy::NAME, &json!(policy)).unwrap_or_default();
                let challenge = issued["challenge_message"].as_str().ok_or(Reason::Unavailable)?;
                let signature = cast.parties[wallet].sign(&policy.digest(challenge));
                let answer = json!({ "challenge": challenge, "signature": signature });
                self.deliver(challenge.to_owned(), AuthVerify::NAME, &answer).map(drop)
            }
            Step::Signed { serial, ref action, .. } => {
                cast.act(&mut self, serial, action)?;
                self.clients.cast = cast;
                Ok(())
            }
        }
    }
}

impl Clients {
    pub fn new(number: usize, seed: u64) -> Self {
        let (model, sent, history) = Default::default();
        Self { number, cast: Cast::new(number), model, sent, history, random: StdRng::seed_from_u64(seed) }
    }

    /// Until the door closes, or they no longer know what they have done and must wait to be told.
    pub fn work(&mut self, door: &Door) {
        for _ in (0..MOST_STEPS_A_ROUND).take_while(|_| door.is_open.load(SeqCst)) {
            self.model.move_to(door.now().as_millis());
            let step =
                Chance { random: &mut self.random, model: &self.model, serial: self.history.len() }.step(&self.history);
            if matches!(step, Step::Wait { .. } | Step::Block { .. }) {
                continue;
            }
            self.history.push(step.clone());
            let (verdict, mut next) = (Envelope { clients: self, door, step: &step }.post(), self.model.clone());
            match verdict {
                Ok(()) if next.apply(&step).is_ok() => self.model = next,
                // Their clock is not the ledger's, so the model may not have expected it.
                Ok(()) | Err(Reason::OutcomeUnknown) => return,
                Err(_) => {}
            }
        }
    }

    pub fn outcomes(&self) -> impl Iterator<Item = String> {
        self.sent.values().flat_map(|sent| {
            let made = sent.is_in_journal.then(|| format!("change: {}", sent.step.kind()));
            let doubted = if sent.is_in_journal { "in doubt, and made" } else { "in doubt, and not made" };
            made.into_iter().chain(sent.was_in_doubt.then(|| format!("request: {doubted}")))
        })
    }
}

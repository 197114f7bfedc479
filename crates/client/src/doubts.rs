//! Signed requests that have had no answer. Each can still take effect until it is stale, so until then a refusal of the
//! same payment may not be the last word.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use uuid::Uuid;
use valetkey_protocol::{
    Address, Attempt, Proof, Reason, Refusal, Timestamp,
    internal::Bearing,
    methods::{Method, Needs},
};

use crate::Error;

/// Brokers' clocks may differ by 5 seconds, and a commit may reach PostgreSQL 10 seconds after it was decided.
const MARGIN: Duration = Duration::from_secs(15);
/// No broker's request window is longer.
pub(crate) const LONGEST_WINDOW: Duration = Duration::from_hours(24);
/// Payments that are never sent again must not pile up.
const REMEMBERED_FOR: Duration = Duration::from_hours(48);

/// A call with its proof.
pub(crate) struct SignedCall<'a, M> {
    pub(crate) params: &'a M,
    pub(crate) proof: &'a Proof,
    pub(crate) attempt: Option<&'a Attempt>,
    /// `None` if someone else signed it.
    pub(crate) signer: Option<Address>,
}

/// What the tries at one payment have in common.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Subject {
    wallet: Address,
    method: &'static str,
    /// Its reference, or the id of its hold or approval. A relayed call that has none goes by its nonce.
    name: String,
}

/// One sending of a payment.
#[derive(Clone)]
pub(crate) struct Try {
    id: Uuid,
    pub(crate) subject: Subject,
    signer: Option<Address>,
    nonce: String,
    params: serde_json::Value,
    /// Only if it has a reference too, so that the broker would give its result even once it is stale.
    attempt: Option<Attempt>,
    stamped: Timestamp,
    valid_until: Timestamp,
}

struct Unanswered {
    sent: Try,
    sent_at: Instant,
    /// From then on, no broker takes it.
    stale_at: Timestamp,
}

impl Try {
    /// `None` for a call that changes nothing, or that cannot be sent again.
    pub(crate) fn of<M: Method>(&SignedCall { params, proof, attempt, signer }: &SignedCall<'_, M>) -> Option<Self> {
        let params = (M::NEEDS == Needs::Signature).then(|| serde_json::to_value(params).ok())??;
        let name = ["reference", "hold_id", "approval_id"].into_iter().find_map(|name| params.get(name));
        let name = name.map(ToString::to_string).or_else(|| signer.is_none().then(|| proof.nonce.clone()))?;
        Some(Self {
            id: Uuid::new_v4(),
            subject: Subject { wallet: proof.wallet, method: M::NAME, name },
            signer,
            nonce: proof.nonce.clone(),
            attempt: attempt.filter(|_| params.get("reference").is_some()).cloned(),
            stamped: Timestamp::from_millis(proof.timestamp),
            valid_until: Timestamp::from_secs(params["valid_until"].as_u64().unwrap_or(0)),
            params,
        })
    }

    /// Whether the broker would not refuse this try for `reason` if `earlier` had paid.
    fn shows_unpaid(&self, earlier: &Self, reason: Reason) -> bool {
        let is_same_request =
            self.nonce == earlier.nonce && self.stamped == earlier.stamped && self.params == earlier.params;
        let recalls_it = self.attempt.is_some() && (self.attempt == earlier.attempt || is_same_request);
        Bearing::of(reason).follows_lookup() || (reason == Reason::StaleTimestamp && recalls_it)
    }
}

#[derive(Default)]
pub(crate) struct Doubts(Mutex<Open>);

#[derive(Default)]
struct Open {
    tries: HashMap<Subject, Vec<Unanswered>>,
    /// Old tries are looked for when there are this many subjects.
    next_sweep: usize,
}

impl Doubts {
    pub(crate) fn has_earlier(&self, this: &Try) -> bool {
        self.lock().tries.contains_key(&this.subject)
    }

    /// Call it before `this` is sent. It stays in doubt unless it is answered, also if its future is dropped.
    pub(crate) fn note_sending(&self, this: &Try, window: Duration) {
        let mut open = self.lock();
        if open.tries.len() >= open.next_sweep {
            open.tries.retain(|_, tries| tries.iter().any(|it| it.sent_at.elapsed() < REMEMBERED_FOR));
            open.next_sweep = 2 * open.tries.len() + 1;
        }
        let stale_at = this.stamped.plus(window).max(this.valid_until).plus(MARGIN.min(window));
        let unanswered = Unanswered { sent: this.clone(), sent_at: Instant::now(), stale_at };
        open.tries.entry(this.subject.clone()).or_default().push(unanswered);
    }

    /// The payment has been made, so no other try at it can change anything.
    pub(crate) fn settle(&self, this: &Try) {
        self.lock().tries.remove(&this.subject);
    }

    /// What `refusal` of `this` means for the payment. `broker_time` was read before it was sent.
    pub(crate) fn judge(&self, this: &Try, refusal: Refusal, broker_time: Option<Timestamp>) -> Error {
        let is_ruled_out = |Unanswered { sent, stale_at, .. }: &Unanswered| match refusal.reason {
            reason if sent.id == this.id || Bearing::of(reason).is_final() => true,
            Reason::SessionRevoked if sent.signer.is_some() && sent.signer == this.signer => true,
            reason => this.shows_unpaid(sent, reason) && broker_time.is_some_and(|time| *stale_at < time),
        };
        let mut open = self.lock();
        let mut earlier = open.tries.remove(&this.subject).unwrap_or_default();
        earlier.retain(|earlier| !is_ruled_out(earlier));
        let Some(until) = earlier.iter().map(|earlier| earlier.stale_at).max() else { return refusal.into() };
        open.tries.insert(this.subject.clone(), earlier);
        Error::Unsettled { refusal, until }
    }

    fn lock(&self) -> MutexGuard<'_, Open> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

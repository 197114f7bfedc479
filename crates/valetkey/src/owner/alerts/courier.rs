//! Posting alerts to a webhook until it has taken each.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow};
use aws_lc_rs::hmac;
use base64::{Engine, engine::general_purpose::STANDARD};
use tokio::task::JoinSet;
use valetkey_client::internal::Webhook;
use valetkey_protocol::{Clock, SystemClock};

use super::{alert::Alert, format::Format};
use crate::variables;

const SECRET: &str = "VALETKEY_WEBHOOK_SECRET";
const ANSWER_DEADLINE: Duration = Duration::from_secs(15);
/// So an alert that the webhook hangs on holds up no other.
const POSTS_AT_ONCE: usize = 8;
const FIRST_PAUSE: Duration = Duration::from_secs(3);
const LONGEST_PAUSE: Duration = Duration::from_mins(1);

pub(super) struct Courier {
    webhook: Webhook,
    format: Format,
    secret: Option<hmac::Key>,
    /// By the alert's id.
    tries: HashMap<String, Tries>,
    posts: JoinSet<(String, Result<(), String>)>,
    last_failure: Option<String>,
}

#[derive(Default)]
struct Tries {
    failures: u32,
    /// `None` while a post is under way.
    next: Option<Instant>,
}

impl Courier {
    pub(super) fn new(url: &str, format: Format) -> Result<Self> {
        Ok(Self {
            webhook: Webhook::new(url, ANSWER_DEADLINE).map_err(|cause| anyhow!("cannot use the webhook: {cause}"))?,
            format,
            secret: variables::read(SECRET).map(|text| signing_key(&text)).transpose()?,
            tries: HashMap::new(),
            posts: JoinSet::new(),
            last_failure: None,
        })
    }

    /// Takes those that have been delivered out of `unsent`, and starts posting those whose turn it is. It never waits.
    pub(super) fn attend_to(&mut self, unsent: &mut Vec<Alert>) {
        let now = Instant::now();
        while let Some(Ok((id, outcome))) = self.posts.try_join_next() {
            let failures = self.tries.remove(&id).unwrap_or_default().failures;
            match &outcome {
                Ok(()) => unsent.retain(|alert| alert.id != id),
                Err(cause) => {
                    let pause = FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(failures)).min(LONGEST_PAUSE);
                    self.tries.insert(id, Tries { failures: failures + 1, next: Some(now + pause) });
                    if self.last_failure.as_ref() != Some(cause) {
                        remark!("The webhook has not taken an alert, which will be sent again: {cause}");
                    }
                }
            }
            self.last_failure = outcome.err();
        }

        // Those that have failed least go first, so that old ones which always fail cannot crowd out a new one.
        let failures_if_due = |alert: &Alert| match self.tries.get(&alert.id) {
            None => Some(0),
            Some(tries) => tries.next.filter(|next| *next <= now).map(|_| tries.failures),
        };
        let mut due: Vec<_> = unsent.iter().filter_map(|alert| Some((failures_if_due(alert)?, alert))).collect();
        due.sort_by_key(|(failures, _)| *failures);
        due.into_iter().take(POSTS_AT_ONCE - self.posts.len()).for_each(|(_, alert)| self.post(alert));
    }

    fn post(&mut self, alert: &Alert) {
        let (content_type, body) = self.format.render(alert);
        let id = alert.id.clone();
        let time = SystemClock.now().as_secs();
        let mut headers = vec![
            ("content-type", content_type.to_owned()),
            ("webhook-id", id.clone()),
            ("webhook-timestamp", time.to_string()),
        ];
        headers.extend(self.secret.as_ref().map(|key| ("webhook-signature", signature(key, &id, time, &body))));

        self.tries.entry(id.clone()).or_default().next = None;
        let webhook = self.webhook.clone();
        self.posts.spawn(async move { (id, webhook.post(&headers, body).await) });
    }
}

/// An error never quotes `text`.
fn signing_key(text: &str) -> Result<hmac::Key> {
    let bytes = text.strip_prefix("whsec_").and_then(|it| STANDARD.decode(it).ok()).filter(|it| !it.is_empty());
    let bytes = bytes.with_context(|| format!("{SECRET} must be whsec_ and then the secret in base64"))?;
    Ok(hmac::Key::new(hmac::HMAC_SHA256, &bytes))
}

fn signature(key: &hmac::Key, id: &str, time: u64, body: &str) -> String {
    format!("v1,{}", STANDARD.encode(hmac::sign(key, format!("{id}.{time}.{body}").as_bytes())))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The vector is that of the Standard Webhooks libraries.
    #[test]
    fn the_signature_is_what_their_verifier_expects() {
        let key = signing_key("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw").unwrap();
        let signed = signature(&key, "msg_p5jXN8AQM9LWM0D4loKWxJek", 1_614_265_330, r#"{"test": 2432232314}"#);
        assert_eq!(signed, "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=");
    }
}

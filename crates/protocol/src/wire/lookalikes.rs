//! Unknown params are ignored, except those that look like a restriction which would then be lost.

use super::Object;
use crate::{Refusal, Result, excerpt};

/// No slip is longer, and this bounds the work.
const LONGEST_NAME: usize = 48;
/// A word this long counts even where nothing shows its ends, as in `clientreference`.
const LONG_WORD: usize = 9;
/// These are near one of the words below, or contain one, and mean something else.
const OTHER_WORDS: &[&str] = &["preference", "referee", "disallowance"];

/// The ways in which one thing may have been named. Letter case, punctuation, a plural and a typo make no difference.
pub(crate) struct Lookalikes {
    /// The param that was meant, if the method has one.
    param: Option<&'static str>,
    /// These count anywhere in a name, as `reference` does in `paymentReferenceId`.
    words: &'static [&'static str],
    /// These count only as the whole name.
    names: &'static [&'static str],
    remedy: &'static str,
}

pub(crate) const ALLOWANCES: Lookalikes = Lookalikes {
    param: Some("allowances"),
    words: &["allowance", "spendinglimit", "spendlimit", "dailylimit", "spendingcap", "budget"],
    names: &["allow", "limit", "cap", "amount", "maxamount", "maxspend", "allocation"],
    remedy: "list the key's limits in allowances, or it has none",
};

pub(crate) const SCOPE: Lookalikes = Lookalikes {
    param: Some("scope"),
    words: &[],
    names: &["scope", "permission", "operation", "allowedoperation", "allowedmethod", "readonly"],
    remedy: "name what the key may do in scope, as in transfer,hold",
};

pub(crate) const RECIPIENTS: Lookalikes = Lookalikes {
    param: Some("scope"),
    words: &["recipient", "payee"],
    names: &[
        "to",
        "onlyto",
        "payto",
        "destination",
        "alloweddestination",
        "allowedaddresses",
        "allowlist",
        "whitelist",
    ],
    remedy: "name each recipient in scope, as to:0xADDRESS",
};

pub(crate) const APPLICATION: Lookalikes = Lookalikes {
    param: Some("application"),
    words: &[],
    names: &["application", "applicationname", "applicationid", "app", "appname", "appid"],
    remedy: "send it as application, or the key is for clearnode and may act in every application",
};

pub(crate) const PERIOD: Lookalikes = Lookalikes {
    param: None,
    words: &["period", "interval"],
    names: &["per", "window"],
    remedy: r#"write the period into amount, as in "100/day""#,
};

pub(crate) const SECOND_LIMIT: Lookalikes = Lookalikes {
    param: None,
    words: &["pertx", "pertransaction", "perday", "daily"],
    names: &["limit", "max", "maximum", "cap", "maxamount"],
    remedy: r#"make each limit an allowance of its own, with an amount such as "10/tx""#,
};

pub(crate) const REFERENCE: Lookalikes = Lookalikes {
    param: Some("reference"),
    words: &["reference", "ref", "idempotency", "idempotence", "idempotent", "dedup", "dedupe", "deduplication"],
    names: &["refid", "referenceid", "idempotencykey", "idempotencyid", "idemkey"],
    remedy: "send it as reference, beside allocations, or a retry pays again",
};

pub(crate) const ITEM_REFERENCE: Lookalikes = Lookalikes {
    param: None,
    remedy: "a batch has one reference, beside transfers, and its items have none",
    ..REFERENCE
};

pub(crate) const SESSION_KEY: Lookalikes = Lookalikes {
    param: Some("session_key"),
    words: &["sessionkey", "key"],
    names: &["session", "signer", "address"],
    remedy: "name one key in session_key, or all of the wallet's keys end",
};

pub(crate) const INVITEE: Lookalikes = Lookalikes {
    param: Some("invitee"),
    words: &["invitee"],
    names: &["invited", "wallet", "address", "recipient", "to", "for"],
    remedy: "name the wallet in invitee, or anyone can use the code",
};

pub(crate) const LOGIN_LENGTH: Lookalikes = Lookalikes {
    param: Some("ttl_secs"),
    words: &["ttl", "ttlsec", "ttlsecond"],
    names: &["expiresin", "expiresat", "expiry", "lifetime"],
    remedy: "send the seconds as ttl_secs, or the login lasts a day",
};

pub(crate) const PART_OF_A_HOLD: Lookalikes = Lookalikes {
    param: None,
    words: &["amount"],
    names: &["value", "allocation"],
    remedy: "a release returns all of a hold; to return a part, the payee calls settle_hold with the amount that it keeps",
};

pub(crate) const ASSET_OF_A_REFUND: Lookalikes = Lookalikes {
    param: None,
    words: &["allocation"],
    names: &["asset", "currency", "symbol"],
    remedy: "a refund is in its payment's asset, and each asset of a transfer is a payment with its own id",
};

pub(crate) const NEW_TERMS: Lookalikes = Lookalikes {
    param: None,
    words: &["allowance", "recipient"],
    names: &["scope", "expiresat", "application"],
    remedy: "a rotation keeps the grant's terms; to change them, grant the key again with auth_request",
};

pub(crate) const NEW_ALLOWANCES: Lookalikes = Lookalikes { remedy: "list the limits in allowances", ..ALLOWANCES };

pub(crate) const NEW_EXPIRY: Lookalikes = Lookalikes {
    param: Some("expires_at"),
    words: &["expire", "expiry", "expiration", "ttl"],
    names: &["expiresat", "expiresin", "lifetime"],
    remedy: "send the end as expires_at, in Unix seconds",
};

pub(crate) const FOLLOWS_PARENT: Lookalikes =
    Lookalikes { param: Some("follows_parent"), words: &["follow"], names: &[], remedy: "send it as follows_parent" };

pub(crate) const NEW_SCOPE: Lookalikes = Lookalikes {
    param: None,
    words: &["recipient", "payee"],
    names: &["scope", "permission", "operation", "may", "power", "to"],
    remedy: "a sub-key keeps its scope; for another, revoke it and delegate a new key",
};

pub(crate) const TERMS_OF_A_KEY: Lookalikes = Lookalikes {
    param: None,
    words: &["recipient", "payee", "sessionkey"],
    names: &["scope", "to", "expiresat", "application"],
    remedy: "a wallet's limits are only amounts, and bind all of its keys until they are lifted",
};

pub(crate) const PAYOUT: Lookalikes = Lookalikes {
    param: None,
    words: &["allocation"],
    names: &[],
    remedy: "the operator pays a pot out as it stands; another split needs close_app_session",
};

impl Lookalikes {
    /// Refuses a member of `object` that has a value and one of these names.
    pub(crate) fn refuse_in(&self, object: &Object<'_>) -> Result<()> {
        self.refuse_among(object.names().filter_map(|(name, is_filled)| is_filled.then_some(name)), object)
    }

    /// For where a blank, as from a variable that was not set, is a slip in itself.
    pub(crate) fn refuse_even_blank_in(&self, object: &Object<'_>) -> Result<()> {
        self.refuse_among(object.names().map(|(name, _)| name), object)
    }

    fn refuse_among<'a>(&self, mut names: impl Iterator<Item = &'a str>, object: &Object<'_>) -> Result<()> {
        let meant = self.param.filter(|_| object.is_params());
        let Some(name) = names.find(|name| Some(*name) != meant && self.matches(name)) else { return Ok(()) };
        let path = object.path(&excerpt(name));
        let hint = format_args!("{path:?} would be ignored; {}", self.remedy);
        Err(Refusal::invalid_params(self.param.unwrap_or(&path), hint))
    }

    fn matches(&self, name: &str) -> bool {
        if name.len() > LONGEST_NAME {
            return false;
        }
        let (letters, bounds) = split_words(name);
        let runs = bounds
            .iter()
            .enumerate()
            .flat_map(|(first, &start)| bounds[first + 1..].iter().map(move |&end| start..end));
        let unmistakable = || OTHER_WORDS.iter().fold(letters.clone(), |letters, word| letters.replace(word, " "));
        let is_within = |wanted: &str| letters.contains(wanted) && unmistakable().contains(wanted);
        self.names.iter().any(|wanted| is_near(&letters, wanted))
            || self.words.iter().any(|wanted| wanted.len() >= LONG_WORD && is_within(wanted))
            || runs.into_iter().any(|run| self.words.iter().any(|wanted| is_near(&letters[run.clone()], wanted)))
    }
}

/// The ASCII letters of `name` in lower case, and where among them each word starts or ends.
fn split_words(name: &str) -> (String, Vec<usize>) {
    let mut letters = String::with_capacity(name.len());
    let mut bounds = Vec::new();
    let mut previous = ' ';
    for character in name.chars() {
        if character.is_ascii_alphabetic() {
            if !previous.is_ascii_alphabetic() || (previous.is_ascii_lowercase() && character.is_ascii_uppercase()) {
                bounds.push(letters.len());
            }
            letters.push(character.to_ascii_lowercase());
        }
        previous = character;
    }
    bounds.push(letters.len());
    (letters, bounds)
}

/// The shorter a word, the likelier that its neighbour is another word: `score` is no slip for `scope`.
pub(crate) fn is_near(given: &str, wanted: &str) -> bool {
    let singular = given.strip_suffix('s').unwrap_or(given);
    if given == wanted || singular == wanted {
        return true;
    }
    if OTHER_WORDS.contains(&singular)
        || given.bytes().next() != wanted.bytes().next()
        || singular.len().abs_diff(wanted.len()) > 2
    {
        return false;
    }
    // Each letter that one has and the other lacks takes an edit. That settles most names, and far more cheaply.
    let lacking = |these: &str, those: &str| these.chars().filter(|letter| !those.contains(*letter)).count();
    let fewest_edits = lacking(wanted, given).max(lacking(singular, wanted));
    let is_within =
        |edits| fewest_edits <= edits && [given, singular].iter().any(|it| strsim::osa_distance(it, wanted) <= edits);
    // People swap a and e, as in `referance`.
    let has_no_foreign_letter = given.chars().all(|letter| wanted.contains(letter) || "aes".contains(letter));
    match wanted.len() {
        0..5 => false,
        5..7 => is_within(1) && has_no_foreign_letter,
        7..9 => is_within(1),
        _ => is_within(1) || (has_no_foreign_letter && is_within(2)),
    }
}

impl Object<'_> {
    /// For an optional address whose absence means "all", so that it must be neither blank nor misspelt.
    pub(crate) fn check_narrowing_address(&self, name: &str, lookalikes: &Lookalikes) -> Result<()> {
        if self.has(name) { self.get::<crate::Address>(name).map(drop) } else { lookalikes.refuse_even_blank_in(self) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slip_is_near_and_another_word_is_not() {
        for (lookalikes, slips, others) in [
            (
                &ALLOWANCES,
                "allowance Allowances alowances allowences spendingLimit limits",
                "alliance theme rate_limit",
            ),
            (&SCOPE, "scopes Scope scoep scop permissions", "score slope store scoreboard"),
            (&RECIPIENTS, "recipients recepients allowed_recipients to", "redirect_to token recipe receipt"),
            (&APPLICATION, "appName aplication app", "app_version allocations address"),
            (
                &REFERENCE,
                "referenceId referenceid refrence referance ref client_ref idempotency_key Idempotency-Key \
                 idempotencytoken referencenumber clientreference",
                "preference userpreferences referee referrer referral memo note refund destination allocations proof valid_until",
            ),
            (&SESSION_KEY, "sessionKey sesion_key session_keys key sessionkeyaddress", "wallet reason monkey"),
        ] {
            assert_eq!(slips.split(' ').find(|name| !lookalikes.matches(name)), None);
            assert_eq!(others.split(' ').find(|name| lookalikes.matches(name)), None);
        }
    }
}

use std::{
    fs, io,
    net::{Ipv4Addr, SocketAddr},
    path::{Path, PathBuf},
    time::Duration,
};

use serde::Deserialize;
use valetkey_ledger::{EmptyAllowances, Registration, Rules};
use valetkey_protocol::{Address, Asset, Limits, wire::Context};
use valetkey_store::{DatabaseUrl, Location};

use crate::ChainConfig;

const DEV_CREDIT: u64 = 1000;
const DAY_SECS: u64 = 24 * 60 * 60;

/// Everything that the operator can set, as the TOML file has it.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// The folder for the ledger and the secrets. Only one broker at a time can use the ledger in it. Default:
    /// `"valetkey-data"`.
    pub data_dir: PathBuf,
    /// A PostgreSQL database that holds the ledger, in place of `data_dir`: `postgres://USER:PASSWORD@HOST/DATABASE`.
    pub database_url: Option<DatabaseUrl>,
    /// The address for clients. Port 0 picks a free port, which the start-up lines show. Default: `"127.0.0.1:8000"`.
    pub listen: SocketAddr,
    /// The address for the operator. Default: `"127.0.0.1:8001"`.
    pub admin_listen: SocketAddr,
    /// Credits each wallet, at its first login, 1000 of every internal asset that no vault backs. `listen` must be a
    /// loopback address. The setting is refused for a ledger that holds money and has never run under it. A ledger that
    /// has run under it says so at each start.
    pub dev: bool,
    /// The assets. A list replaces the default one: `usdc` and `ytest.usd` with 6 decimals, and `eth` with 18. If you
    /// take an asset off the list, its balances are kept, and can be spent once the asset is back. An asset that a
    /// vault backs cannot be taken off.
    pub assets: Vec<Asset>,
    /// Logins and the terms of new keys.
    pub auth: AuthConfig,
    /// Who may read the ledger.
    pub ledger: LedgerConfig,
    /// Bounds on what clients can send and hold. Each number is from 1 to 4294967295.
    pub limits: Limits,
    /// The chain, for contract wallets and for a vault. Without this table, the broker needs no node.
    pub chain: Option<ChainConfig>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct AuthConfig {
    /// How long a challenge or a nonce can be answered, from 1 to 86400. So this is the time that a wallet has to sign
    /// a grant.
    pub challenge_ttl_secs: u64,
    /// How far a signed request's timestamp may be from the broker's time, either way, from 1 to 86400.
    pub request_window_secs: u64,
    /// What a new key with no allowances may spend. With `"deny"`, as in Clearnode, it can spend nothing, unless its
    /// application is `clearnode`. That is the application of a policy that names none. Default: `"unrestricted"`.
    pub empty_allowances: EmptyAllowances,
    /// **Recommended.** With `true`, `auth_request` refuses a key with no allowances, whatever its application. Plain
    /// logins and earlier keys are unaffected.
    pub require_allowances: bool,
    /// With `false`, a new key may transfer, create holds and use app sessions, whatever operations its scope names.
    pub enforce_scope: bool,
    /// With `"invite"`, a wallet needs an invitation to log in or to sign a change. Default: `"open"`.
    pub registration: Registration,
    /// With `true`, a WebSocket opens only with credentials. HTTP is unaffected: there, every private method needs a
    /// token or a proof anyway.
    pub require_login: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LedgerConfig {
    /// With `true`, anyone may read any account. `get_ledger_transactions`, `get_ledger_entries`, `get_app_sessions`
    /// and `get_app_definition` then need no login, and a list with no login and no account covers everyone. Default:
    /// `false`.
    pub public: bool,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError {
    #[error("cannot read {path}: {cause}")]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{path}, line {line}: {cause}")]
    Malformed { path: PathBuf, line: usize, cause: String },
    #[error("invalid configuration: {0}")]
    Invalid(String),
}

impl Default for Config {
    fn default() -> Self {
        Self {
            data_dir: "valetkey-data".into(),
            database_url: None,
            listen: (Ipv4Addr::LOCALHOST, 8000).into(),
            admin_listen: (Ipv4Addr::LOCALHOST, 8001).into(),
            dev: false,
            assets: vec![Asset::new("usdc", 6), Asset::new("ytest.usd", 6), Asset::new("eth", 18)],
            auth: AuthConfig::default(),
            ledger: LedgerConfig::default(),
            limits: Limits::default(),
            chain: None,
        }
    }
}

impl Default for AuthConfig {
    fn default() -> Self {
        Self {
            challenge_ttl_secs: 300,
            request_window_secs: 60,
            empty_allowances: EmptyAllowances::default(),
            require_allowances: false,
            enforce_scope: true,
            registration: Registration::default(),
            require_login: false,
        }
    }
}

impl Config {
    /// The defaults, with data in `data_dir` and both listeners on free loopback ports.
    pub fn ephemeral(data_dir: impl Into<PathBuf>) -> Self {
        let any_port = (Ipv4Addr::LOCALHOST, 0).into();
        Self { data_dir: data_dir.into(), listen: any_port, admin_listen: any_port, ..Self::default() }
    }

    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        let bytes = fs::read(path).map_err(|cause| ConfigError::Unreadable { path: path.to_owned(), cause })?;
        let malformed = |before: &str, cause: String| ConfigError::Malformed {
            path: path.to_owned(),
            line: before.matches('\n').count() + 1,
            cause,
        };
        let text = decode_text(&bytes)
            .map_err(|before| malformed(&before, "this is not UTF-8; save the file as UTF-8".into()))?;
        // The parser's own report quotes the whole line, which may hold a password.
        toml::from_str(&text).map_err(|error| {
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
            let line = text[before.rfind('\n').map_or(0, |end| end + 1)..].lines().next().unwrap_or_default();
            let key = line.split_once('=').map(|(key, _)| key.trim()).filter(|key| !key.contains([':', '@', '\r']));
            let setting = key.map(|key| format!("{key}: ")).unwrap_or_default();
            let stray = stray_character(line).map(|it| format!("; the line has {it}")).unwrap_or_default();
            malformed(before, format!("{setting}{}{stray}", error.message()))
        })
    }

    pub fn location(&self) -> Location {
        self.database_url.clone().map_or_else(|| Location::Sled(self.data_dir.clone()), Location::Postgres)
    }

    /// The rules that a broker with this configuration and address decides by.
    pub fn rules(&self, broker: Address) -> Rules {
        let mut rules = Rules::new(Context { broker, assets: self.assets.clone(), limits: self.limits.clone() });
        rules.request_window = Duration::from_secs(self.auth.request_window_secs);
        rules.empty_allowances = self.auth.empty_allowances;
        rules.require_allowances = self.auth.require_allowances;
        rules.enforce_scope = self.auth.enforce_scope;
        rules.registration = self.auth.registration;
        rules.public_ledger = self.ledger.public;
        rules.faucet = self.dev.then(|| DEV_CREDIT.into());
        rules.chain = self.chain.as_ref().map(ChainConfig::rules);
        rules
    }

    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        let invalid = |complaint: String| Err(ConfigError::Invalid(complaint));
        if self.dev && !self.listen.ip().to_canonical().is_loopback() {
            return invalid(format!(
                "--dev gives money away, so --listen must be a loopback address, not {}",
                self.listen
            ));
        }
        let AuthConfig { challenge_ttl_secs, request_window_secs, .. } = self.auth;
        for (name, secs) in [("challenge_ttl_secs", challenge_ttl_secs), ("request_window_secs", request_window_secs)] {
            if !(1..=DAY_SECS).contains(&secs) {
                return invalid(format!("auth.{name} is {secs}; it must be from 1 to {DAY_SECS}"));
            }
        }
        if let Err(complaint) = self.limits.validate() {
            return invalid(complaint);
        }
        if self.assets.is_empty() {
            return invalid("assets is empty; list at least one".into());
        }
        for (position, Asset { symbol, decimals, .. }) in self.assets.iter().enumerate() {
            let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
            if !(1..=32).contains(&symbol.as_str().len()) || !symbol.as_str().bytes().all(is_plain) {
                return invalid(format!("the symbol {:?} must be 1 to 32 letters, digits, or . _ -", symbol.as_str()));
            }
            if *decimals > Asset::MAX_DECIMALS {
                return invalid(format!("{symbol} has decimals = {decimals}; at most {}", Asset::MAX_DECIMALS));
            }
            if self.assets[..position].iter().any(|earlier| earlier.symbol == *symbol) {
                return invalid(format!("the asset {symbol} is listed twice"));
            }
        }
        self.chain.as_ref().map_or(Ok(()), |chain| chain.validate(&self.assets)).or_else(invalid)
    }
}

/// Names the first character of `line` that a web page or a word processor puts in place of a plain one.
fn stray_character(line: &str) -> Option<String> {
    line.chars().find_map(|character| {
        let (name, remedy) = match character {
            '\u{a0}' | '\u{2007}' | '\u{202f}' => ("a no-break space", "type a plain space"),
            '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}' => {
                ("an invisible character", "delete it")
            }
            '\u{2018}'..='\u{201f}' => ("a curly quote", "type a straight one"),
            '\u{2010}'..='\u{2015}' | '\u{2212}' => ("a dash", "type a hyphen"),
            _ if character.is_whitespace() && !character.is_ascii() => ("an unusual space", "type a plain space"),
            _ => return None,
        };
        Some(format!("{name} (U+{:04X}), so {remedy}", u32::from(character)))
    })
}

/// Reads UTF-8, or UTF-16 with a byte-order mark as Notepad saves it. The error holds the text before the fault.
pub(crate) fn decode_text(bytes: &[u8]) -> Result<String, String> {
    let (encoding, mark) = encoding_rs::Encoding::for_bom(bytes).unwrap_or((encoding_rs::UTF_8, 0));
    let (text, has_faults) = encoding.decode_without_bom_handling(&bytes[mark..]);
    match text.find(|letter| letter == '\0' || (has_faults && letter == char::REPLACEMENT_CHARACTER)) {
        Some(fault) => Err(text[..fault].to_owned()),
        None => Ok(text.into_owned()),
    }
}

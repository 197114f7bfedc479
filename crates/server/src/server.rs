//! Starting and stopping.

use std::{fmt, io, net::SocketAddr, path::PathBuf, sync::Arc, time::Duration};

use jsonrpsee::Methods;
use tokio::net::TcpListener;
use valetkey_ledger::LedgerHook;
use valetkey_protocol::{Address, AdminToken, Clock, SecretKey, Sign, SystemClock};
use valetkey_store::OpenError;

use crate::{
    Config, ConfigError, MethodError, SecretError,
    broker::{Broker, ChainAccess},
    edge,
    edge::Modules,
    secrets::check_admin_token,
};

/// How long a stop waits for clients to take their last answers.
const GRACE: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Secret(#[from] SecretError),
    #[error(transparent)]
    Store(#[from] OpenError),
    #[error("cannot listen on {address}: {cause}; choose another address with {flag}")]
    Listen { address: SocketAddr, flag: &'static str, cause: io::Error },
    #[error(
        "{place} holds no ledger, but the data folder has been in use; check --data-dir and --database-url, or restore \
         a backup or migrate. To start afresh on purpose, with no balances, make the empty file {consent}"
    )]
    LedgerLost { place: String, consent: PathBuf },
    #[error("{0}; check the table [chain]")]
    Chain(valetkey_chain::Error),
    #[error(transparent)]
    Method(#[from] MethodError),
}

/// A broker that is about to start.
pub struct Builder {
    config: Config,
    broker_key: Option<SecretKey>,
    vault_key: Option<SecretKey>,
    admin_token: Option<AdminToken>,
    clock: Arc<dyn Clock>,
    hooks: Vec<Arc<dyn LedgerHook>>,
    methods: Vec<Methods>,
}

/// A running broker. Dropping it asks it to stop; [`Server::stop`] also waits.
#[derive(Debug)]
pub struct Server {
    broker: Arc<Broker>,
    address: SocketAddr,
    admin_address: SocketAddr,
    admin_token: AdminToken,
}

impl Builder {
    /// Without this, the key comes from the data folder.
    pub fn broker_key(mut self, key: impl Into<Option<SecretKey>>) -> Self {
        self.broker_key = key.into();
        self
    }

    /// Without this, a broker that has a vault takes the key from the data folder.
    pub fn vault_key(mut self, key: impl Into<Option<SecretKey>>) -> Self {
        self.vault_key = key.into();
        self
    }

    /// Without this, the token comes from the data folder.
    /// It can credit any wallet, so keep it out of logs.
    pub fn admin_token(mut self, token: impl Into<Option<AdminToken>>) -> Self {
        self.admin_token = token.into();
        self
    }

    /// In place of the system clock, as for a test. The broker believes it at once, however it jumps.
    pub fn clock(mut self, clock: Arc<dyn Clock>) -> Self {
        self.clock = clock;
        self
    }

    /// Hooks are asked in the order in which they were added.
    pub fn hook(mut self, hook: impl LedgerHook) -> Self {
        self.hooks.push(Arc::new(hook));
        self
    }

    /// Serves a jsonrpsee `RpcModule` of your own on `/rpc`, over HTTP and WebSocket, under the broker's rates. A method
    /// learns who calls it from [`Requester`](crate::Requester), and must bound the size of its own answers.
    ///
    /// The start fails if a name is taken. No release will take one that has a dot in it, unless it begins with `rpc.`.
    pub fn methods(mut self, module: impl Into<Methods>) -> Self {
        self.methods.push(module.into());
        self
    }

    /// Returns once both listeners accept requests.
    pub async fn start(self) -> Result<Server, StartError> {
        let Self { config, broker_key, vault_key, admin_token, clock, hooks, methods } = self;
        config.validate()?;
        let modules = Modules::new(methods)?;
        let is_key_stored = broker_key.is_none();
        let key = broker_key.map_or_else(|| config.stored_broker_key(), Ok)?;
        let admin_token = admin_token.map_or_else(|| config.stored_admin_token(), Ok)?;
        check_admin_token(&admin_token)?;

        let mut rules = config.rules(key.address());
        rules.hooks = hooks;
        if let Some(chain) = rules.chain.as_mut().filter(|chain| chain.vault.is_some()) {
            let vault_key = vault_key.map_or_else(|| config.stored_vault_key(), Ok)?;
            if vault_key.address() == key.address() {
                return Err(SecretError::SharedVaultKey.into());
            }
            chain.vault_key = Some(vault_key);
        }
        let chain = match &config.chain {
            Some(settings) => Some(ChainAccess::open(settings, &rules).await.map_err(StartError::Chain)?),
            None => None,
        };
        let may_create = config.may_create_ledger(is_key_stored);
        let consent = config.new_ledger_path();
        if may_create && config.database_url.is_none() {
            config.allow_new_ledger();
        }
        let broker =
            Arc::new(Broker::open(config, key, rules, chain, clock, may_create).await.map_err(
                |error| match error {
                    OpenError::NoLedger(place) => StartError::LedgerLost { place, consent },
                    other => other.into(),
                },
            )?);
        broker.config.note_ledger_opened();
        let listeners = async {
            Ok((listen(broker.config.listen, "--listen")?, listen(broker.config.admin_listen, "--admin-listen")?))
        };
        let ((public, address), (admin, admin_address)) = match listeners.await {
            Ok(listeners) => listeners,
            Err(error) => {
                broker.store.close().await;
                return Err(error);
            }
        };
        // On a failure, housekeeping tries again.
        let _ = broker.begin_backlogs().await;
        broker.tasks.spawn(broker.clone().keep_house());
        broker.tasks.spawn(broker.clone().write_refusals());
        broker.clone().start_watching().await;
        edge::serve(&broker, modules, public, admin, admin_token.clone());
        Ok(Server { broker, address, admin_address, admin_token })
    }
}

fn listen(address: SocketAddr, flag: &'static str) -> Result<(TcpListener, SocketAddr), StartError> {
    edge::bind(address).map_err(|cause| StartError::Listen { address, flag, cause })
}

impl Server {
    /// Nothing is opened or bound before [`Builder::start`].
    pub fn builder(config: Config) -> Builder {
        Builder {
            config,
            broker_key: None,
            vault_key: None,
            admin_token: None,
            clock: Arc::new(SystemClock),
            hooks: Vec::new(),
            methods: Vec::new(),
        }
    }

    /// Where the public listener is bound.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Where the operator's listener is bound.
    pub fn admin_address(&self) -> SocketAddr {
        self.admin_address
    }

    /// For a JSON-RPC client, over WebSocket.
    pub fn rpc_url(&self) -> String {
        format!("ws://{}/rpc", self.address)
    }

    /// For the operator's client, with [`Self::admin_token`].
    pub fn admin_url(&self) -> String {
        format!("http://{}", self.admin_address)
    }

    pub fn admin_token(&self) -> &AdminToken {
        &self.admin_token
    }

    /// The address of the key that signs the broker's answers.
    pub fn broker_address(&self) -> Address {
        self.broker.key.address()
    }

    /// Takes no new requests, answers those in flight, and releases the store.
    pub async fn stop(self) {
        self.broker.stopping.cancel();
        self.broker.tasks.close();
        if tokio::time::timeout(GRACE, self.broker.tasks.wait()).await.is_err() {
            tracing::warn!("some clients did not take their last answers");
        }
        self.broker.store.close().await;
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.broker.stopping.cancel();
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Builder").field("config", &self.config).finish_non_exhaustive()
    }
}

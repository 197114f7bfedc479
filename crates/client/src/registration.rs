use valetkey_protocol::{
    Clock, ProofMessage, Sign, SystemClock,
    methods::{GetConfig, Register},
};

use crate::{
    Result,
    http::{Endpoint, USUAL_DEADLINE},
};

/// Makes the wallet a member of a broker with `require_login`, which opens no socket to a wallet that is not one
/// yet. `origin` is like `http://127.0.0.1:8000`.
pub async fn register_over_http(origin: &str, wallet: &dyn Sign, invitation: Option<&str>) -> Result<()> {
    let endpoint = Endpoint::new(&format!("{}/rpc", origin.trim_end_matches('/')), None, USUAL_DEADLINE)?;
    let broker = endpoint.call(&GetConfig {}, None).await?.broker_address;
    let params = Register { invitation: invitation.map(str::to_owned) };
    let proof = ProofMessage::new(&params, wallet.address(), SystemClock.now())?.sign(broker, &[wallet]);
    endpoint.call(&params, Some(&proof)).await.map(drop)
}

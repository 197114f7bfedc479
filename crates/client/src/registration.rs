use jsonrpsee::http_client::HttpClient;
use valetkey_protocol::{
    Clock, ProofMessage, Sign, SystemClock,
    methods::{GetConfig, Register},
};

use crate::{Result, transport::request};

/// As [`Agent::register`](crate::Agent::register), for a broker with `require_login`, which opens no socket to a wallet
/// that is not yet a member. `origin` is like `http://127.0.0.1:8000`.
pub async fn register_over_http(origin: &str, wallet: &dyn Sign, invitation: Option<&str>) -> Result<()> {
    let http = HttpClient::builder().build(format!("{}/rpc", origin.trim_end_matches('/')))?;
    let broker = request(&http, &GetConfig {}, None).await?.broker_address;
    let params = Register { invitation: invitation.map(str::to_owned) };
    let proof = ProofMessage::new(&params, wallet.address(), SystemClock.now())?.sign(broker, &[wallet]);
    request(&http, &params, Some(&proof)).await.map(drop)
}

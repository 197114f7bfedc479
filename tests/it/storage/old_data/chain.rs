//! The part of a sample that comes from a chain. It needs no node: the store is handed what a broker would report.

use std::{net::TcpListener, sync::Arc};

use valetkey_ledger::{
    AdoptChain, Cosigners, GrantKey, MakeWithdrawal, Provenance, RecordStretch, Sighting, State, records::Chain,
};
use valetkey_protocol::{
    Digest, ManualClock, U256,
    chain::{Block, Cap, Inflow, Origin, Redemption, Stretch, Sums, VaultState},
    wire::{NitroRequest, nitro_frame},
};
use valetkey_store::{Setup, Store};

use super::{MADE_AT, SETTINGS, key};
use crate::support::*;

pub const TOKEN: [u8; 20] = [0x70; 20];
pub const VAULT: [u8; 20] = [0x7a; 20];

/// With a node that hangs up on every call.
pub fn settings() -> String {
    let node = TcpListener::bind("127.0.0.1:0").unwrap();
    let (url, [token, vault]) = (node.local_addr().unwrap(), [TOKEN, VAULT].map(Address::from));
    std::thread::spawn(move || node.incoming().for_each(drop));
    let assets =
        SETTINGS.replace(']', &format!(", {{ symbol = 'dai', decimals = 0, token = '{token}', chain_id = 1 }}]"));
    format!("{assets}\nchain = {{ id = 1, rpc_url = 'http://{url}', vault = '{vault}', start_block = 1 }}")
}

async fn open(storage: &Storage, settings: &str) -> (Store, Arc<valetkey_ledger::Rules>) {
    let config = storage.config(settings);
    let mut rules = config.rules(storage.key.address());
    rules.chain.iter_mut().for_each(|chain| chain.vault_key = Some(key(11)));
    let (rules, clock) = (Arc::new(rules), Arc::new(ManualClock::new(MADE_AT)));
    let setup = Setup { rules: rules.clone(), clock, observer: Arc::new(()) };
    (Store::open(&config.location(), setup).await.unwrap(), rules)
}

/// A deposit, a withdrawal that is paid and one that is pending, a stray redemption, and a contract wallet's login.
pub async fn make(storage: &Storage) {
    let ((store, rules), wallet, token) = (open(storage, &settings()).await, key(10), Address::from(TOKEN));
    let origin = |block: u8| Origin::new(Digest::with_last_byte(block), block.into());
    let record = async |block: u8, inflows, redemptions, held: u64, paid_out: u64| {
        let chain = store.read(|archive, _| (archive as &dyn State).view::<Chain>(())).await.unwrap().unwrap();
        let last = Block::new(block.into(), Digest::repeat_byte(block), MADE_AT);
        let sums = vec![Sums::new(token, U256::from(held), U256::from(paid_out))];
        let stretch = Stretch::new(last, inflows, redemptions, sums);
        store.execute(RecordStretch::new(chain.revision, stretch, Vec::new())).await.unwrap();
    };
    let withdraw = async |amount: u64, reference| {
        let params = json!(Withdraw::new(wallet.address(), amount, "dai", reference)).to_string();
        let frame = nitro_frame("req", 1, "withdraw", &params, MADE_AT, &wallet);
        let signed = NitroRequest::parse(frame.as_bytes()).unwrap().call.signed(&rules.context, None).unwrap();
        let vault = VaultState::new(false, key(11).address(), vec![Cap::new(token, U256::MAX, U256::MAX)]);
        store.execute(MakeWithdrawal::new(signed, Some(Sighting::new(MADE_AT, vault)))).await.unwrap().0.voucher
    };
    store.execute(AdoptChain::default()).await.unwrap();
    record(1, vec![Inflow::new(origin(1), token, 0, wallet.address(), U256::from(100))], Vec::new(), 100, 0).await;
    let (paid, _) = (withdraw(30, "paid").await, withdraw(20, "pending").await);
    let redemption = |id, units| Redemption::new(origin(2), id, paid.wallet, token, paid.to, units);
    record(2, Vec::new(), vec![redemption(paid.id, paid.units), redemption(Digest::ZERO, U256::ONE)], 69, 31).await;

    let policy = Policy::new([0x5a; 20].into(), key(12).address(), "payroll", MADE_AT.plus(HOUR));
    let signed = policy.with_scope("may:withdraw").contract_claim(uuid::Uuid::nil(), vec![].into()).confirm(2);
    store.execute(GrantKey { signed, challenge_expires_at: MADE_AT.plus(HOUR) }).await.unwrap();
    store.close().await;
}

pub async fn assert_whole(broker: &Broker) {
    let (client, wallet) = (broker.client().await, key(10));
    let (chain, owner) = (client.chain().await.unwrap(), client.acting_for(wallet.address(), wallet.clone()));
    let reserves = (chain.assets[0].owed, &*chain.assets[0].held);
    assert_eq!((chain.status, chain.block, reserves), (ChainStatus::Stopped, Some(2), (70.into(), "69")));
    let hashes: Vec<_> = owner.payments(&GetPayments::after(0)).await.unwrap().iter().map(|it| it.tx_hash).collect();
    assert_eq!(hashes, [Some(1), None, None, Some(2)].map(|byte| byte.map(Digest::with_last_byte)));
    let pending = owner.withdraw(&Withdraw::new(wallet.address(), 20, "dai", "pending")).await.unwrap();
    let listed = owner.withdrawals(&GetWithdrawals::default()).await.unwrap();
    assert_eq!((&listed[0], pending.transaction.is_some(), listed[1].status), (&pending, true, WithdrawalStatus::Paid));
    let keys = broker.admin().wallet([0x5a; 20].into()).await.unwrap().session_keys;
    assert_eq!(json!(keys[0].may), json!(["withdraw"]));
}

/// No node may speak for a wallet that has signed, even if that was before there were chains.
pub async fn assert_signers_known(storage: &Storage, settings: &str) {
    let (store, _) = open(storage, settings).await;
    let of =
        async |wallet| store.read(move |it, _| Provenance::of(it, wallet, None, &Cosigners::Nobody)).await.unwrap();
    assert_eq!([of(key(2).address()).await, of(key(5).address()).await], [Provenance::Settled, Provenance::Unknown]);
    store.close().await;
}

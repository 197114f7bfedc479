//! The chain behind the backed asset, as a broker would report it. Each report is one final block.

use valetkey_ledger::{
    ChainRules, RecordStretch, Sighting, State,
    records::{Chain, Withdrawal},
};
use valetkey_protocol::{
    Address, Asset, Digest, SecretKey, Sign, Timestamp, U256,
    chain::{Block, Cap, Inflow, Origin, Redemption, Stretch, Sums, VaultState},
};

use crate::steps::{ASSETS, BACKED, VOUCHER_SECS};

const TOKEN: [u8; 20] = [0x70; 20];

#[derive(Default)]
pub struct Vault {
    blocks: u64,
    held: U256,
    paid_out: U256,
}

fn signer() -> SecretKey {
    SecretKey::from_bytes(&[0x7b; 32]).unwrap()
}

impl Vault {
    pub fn rules() -> (ChainRules, Asset) {
        let mut chain = ChainRules::new(1);
        (chain.vault, chain.vault_key) = (Some([0x7a; 20].into()), Some(signer()));
        chain.voucher_ttl = std::time::Duration::from_secs(VOUCHER_SECS);
        let mut asset = Asset::new(ASSETS[BACKED], 0);
        (asset.token, asset.chain_id) = (TOKEN.into(), 1);
        (chain, asset)
    }

    pub fn sighting(now: Timestamp) -> Sighting {
        let caps = vec![Cap::new(TOKEN.into(), U256::MAX, U256::MAX)];
        Sighting::new(now, VaultState::new(false, signer().address(), caps))
    }

    pub fn deposit(&mut self, state: &dyn State, now: Timestamp, from: Address, amount: u64) -> RecordStretch {
        let inflow = Inflow::new(self.mine(), TOKEN.into(), 0, from, U256::from(amount));
        self.held += inflow.units;
        self.report(state, now, vec![inflow], Vec::new(), Vec::new())
    }

    /// It is asked about all of `withdrawals`.
    pub fn redeem(&mut self, state: &dyn State, now: Timestamp, id: Option<u64>, withdrawals: &[u64]) -> RecordStretch {
        let (origin, voucher) = (self.mine(), id.map(|id| state.get::<Withdrawal>(id).unwrap().unwrap().voucher));
        let redemption = voucher.map(|it| Redemption::new(origin, it.id, it.wallet, it.token, it.to, it.units));
        let units = redemption.as_ref().map_or(U256::ZERO, |it| it.units);
        (self.held, self.paid_out) = (self.held - units, self.paid_out + units);
        self.report(state, now, Vec::new(), redemption.into_iter().collect(), withdrawals.to_vec())
    }

    fn mine(&mut self) -> Origin {
        self.blocks += 1;
        Origin::new(Digest::left_padding_from(&self.blocks.to_be_bytes()), self.blocks)
    }

    fn report(
        &self,
        state: &dyn State,
        now: Timestamp,
        inflows: Vec<Inflow>,
        redemptions: Vec<Redemption>,
        unredeemed: Vec<u64>,
    ) -> RecordStretch {
        let sums = vec![Sums::new(TOKEN.into(), self.held, self.paid_out)];
        let stretch = Stretch::new(Block::new(self.blocks, Digest::ZERO, now), inflows, redemptions, sums);
        RecordStretch::new(state.view::<Chain>(()).unwrap().unwrap().revision, stretch, unredeemed)
    }
}

use alloy_primitives::{U256, keccak256};
use alloy_sol_types::{SolCall, SolStruct, SolValue, eip712_domain};

use crate::{Address, Digest, Sign, Timestamp, methods::ChainTransaction};

mod typed {
    alloy_sol_types::sol! {
        struct Voucher { bytes32 id; address wallet; address token; address to; uint256 amount; uint256 deadline; }
        function redeem(
            bytes32 id, address wallet, address token, address to, uint256 amount, uint256 deadline, bytes signature
        );
    }
}

extensible! {
    /// An order to the vault to pay, once.
    pub struct Voucher {
        pub id: Digest,
        pub wallet: Address,
        pub token: Address,
        pub to: Address,
        pub units: U256,
        /// The time of the last block that may redeem it.
        pub deadline: Timestamp,
    }
}

impl Voucher {
    /// It follows from the request alone. So a restored ledger that is asked again cannot pay again.
    pub fn id_for(broker: Address, wallet: Address, reference: &str) -> Digest {
        keccak256((broker.0, wallet.0, reference).abi_encode_params())
    }

    /// Signs the voucher, and gives the call that redeems it.
    pub fn transaction(&self, chain_id: u64, vault: Address, vault_key: &dyn Sign) -> ChainTransaction {
        let id = self.id;
        let amount = self.units;
        let deadline = U256::from(self.deadline.as_secs());
        let [wallet, token, to] = [self.wallet.0, self.token.0, self.to.0];
        let domain =
            eip712_domain! { name: "valetkey vault", version: "1", chain_id: chain_id, verifying_contract: vault.0, };
        let digest = typed::Voucher { id, wallet, token, to, amount, deadline }.eip712_signing_hash(&domain);
        let signature = vault_key.sign(&digest).as_bytes().to_vec().into();
        let call = typed::redeemCall { id, wallet, token, to, amount, deadline, signature };
        ChainTransaction::new(chain_id, vault, call.abi_encode().into())
    }

    /// The voucher that `data` redeems, if it is such a call. The signature is not checked.
    pub fn redeemed_by(data: &[u8]) -> Option<Self> {
        let call = typed::redeemCall::abi_decode_validate(data).ok()?;
        let deadline = Timestamp::from_secs(call.deadline.try_into().ok()?);
        Some(Self::new(call.id, call.wallet.into(), call.token.into(), call.to.into(), call.amount, deadline))
    }
}

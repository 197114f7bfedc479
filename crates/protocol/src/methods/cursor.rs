//! Payments by cursor, for a reader that must miss none.

use schemars::JsonSchema;

use super::{Page, Sort, Transaction, history::check_filter, payments::check_reference};
use crate::{Address, Digest, Limits, Refusal, Result, Symbol, wire::Object};

macro_rules! by_cursor {
    ($name:ident { $($more:tt)* }) => {
        params! {
            /// At most one of `asset`, `session_key` and `reference` may be given.
            #[derive(Default)]
            #[non_exhaustive]
            pub struct $name {
                $($more)*
                /// Only those with a higher id, and oldest first. 0 is the beginning.
                pub after: Option<u64>,
                /// Only those with a lower id.
                pub before: Option<u64>,
                pub limit: Option<u64>,
                pub asset: Option<Symbol>,
                /// Any address that the grant has had.
                pub session_key: Option<Address>,
                pub reference: Option<String>,
            }
            check |it: &$name, object| check_filters(object, it.asset.as_ref(), it.session_key, it.reference.as_deref());
        }
    };
}

by_cursor!(GetPayments {});
by_cursor!(AdminGetPayments {
    /// Everyone, by default.
    pub wallet: Option<Address>,
});

fn check_filters(
    object: &Object<'_>,
    asset: Option<&Symbol>,
    session_key: Option<Address>,
    reference: Option<&str>,
) -> Result<()> {
    let filters =
        [("asset", asset.is_some()), ("session_key", session_key.is_some()), ("reference", reference.is_some())];
    let mut given = filters.into_iter().filter(|(_, is_given)| *is_given).map(|(name, _)| name);
    if let (Some(first), Some(second)) = (given.next(), given.next()) {
        return Err(Refusal::invalid_params(second, format_args!("send {first} or {second}, not both")));
    }
    reference.map_or(Ok(()), |reference| check_reference(object, reference))?;
    check_filter(object, asset)
}

impl GetPayments {
    /// Those after the payment `id`, oldest first.
    pub fn after(id: u64) -> Self {
        Self { after: Some(id), ..Self::default() }
    }

    pub fn page(&self) -> Page {
        Page::new(None, self.limit, Limits::PAGE_ITEMS, self.after.map(|_| Sort::Ascending))
    }
}

impl AdminGetPayments {
    /// What `selection` gives for `wallet`, or for everyone.
    pub fn of(wallet: Option<Address>, selection: &GetPayments) -> Self {
        let GetPayments { after, before, limit, asset, session_key, reference } = selection.clone();
        Self { wallet, after, before, limit, asset, session_key, reference }
    }

    /// All but the wallet.
    pub fn selection(&self) -> GetPayments {
        let Self { after, before, limit, asset, session_key, reference, wallet: _ } = self.clone();
        GetPayments { after, before, limit, asset, session_key, reference }
    }
}

extensible! {
    /// A transaction, with what it was for.
    #[derive(JsonSchema)]
    pub struct Payment {
        #[serde(flatten)]
        pub transaction: Transaction,
    }
    optional {
        /// The payer's.
        pub reference: Option<String>,
        pub hold_id: Option<u64>,
        /// For a deposit or a withdrawal through the vault.
        pub tx_hash: Option<Digest>,
    }

    #[derive(JsonSchema)]
    pub struct Payments {
        pub payments: Vec<Payment>,
    }
}

use anyhow::{Context, Result};
use clap::Args;
use valetkey_client::{Agent, Error};
use valetkey_protocol::{
    Amount, AmountError, Attempt, Reason,
    methods::{GetAssets, Referenced, Refund, Transactions, Transfer},
};

use super::{
    connection::Connection,
    repeats::{MadeBefore, MaybeRepeat},
};
use crate::{
    display::{Output, listings, printable},
    exit::unless_interrupted,
    values::{amount, owned_address},
};

#[derive(Args)]
pub(crate) struct Pay {
    /// An address, or a user tag
    destination: String,
    #[arg(value_parser = amount_text)]
    amount: String,
    asset: String,
    /// The same reference again pays nothing more
    #[arg(long)]
    reference: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Pay {
    pub(super) async fn run(self) -> Result<()> {
        let Self { destination, amount, asset, reference, connection } = self;
        let is_tag = destination.len() == 6 && !destination.starts_with("0x");
        let address = (!is_tag).then(|| owned_address(&destination)).transpose().map_err(anyhow::Error::msg)?;
        let agent = connection.open().await?;
        let amount = amount_of(&agent, &amount, &asset).await?;
        let transfer = match address {
            Some(address) => Transfer::new(address, amount, &asset),
            None => Transfer::to_tag(&destination, amount, &asset),
        };
        pay(&agent, connection.output, &transfer.with_reference(&reference.unwrap_or_else(new_reference))).await
    }
}

#[derive(Args)]
pub(crate) struct GiveBack {
    /// The payment's id, as `valetkey history` lists it
    id: u64,
    /// Up to what is left of the payment, in its asset
    #[arg(value_parser = amount)]
    amount: Amount,
    /// The same reference again refunds nothing more
    #[arg(long)]
    reference: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl GiveBack {
    pub(super) async fn run(self) -> Result<()> {
        let refund = Refund::new(self.id, self.amount, &self.reference.unwrap_or_else(new_reference));
        pay(&self.connection.open().await?, self.connection.output, &refund).await
    }
}

fn new_reference() -> String {
    uuid::Uuid::new_v4().to_string()
}

/// One with too many places is kept as text, for a refusal that gives the asset's own number.
pub(super) fn amount_text(text: &str) -> Result<String, AmountError> {
    match text.parse::<Amount>() {
        Ok(_) | Err(AmountError::TooPrecise(_)) => Ok(text.to_owned()),
        Err(error) => Err(error),
    }
}

pub(super) async fn amount_of(agent: &Agent, text: &str, asset: &str) -> Result<Amount> {
    if let Ok(amount) = text.parse() {
        return Ok(amount);
    }
    let assets = agent.client().call(&GetAssets::default()).await?.assets;
    let listed = assets
        .iter()
        .find(|it| it.symbol == asset.into())
        .with_context(|| format!("the broker has no asset {asset:?}"))?;
    let hint = format_args!("{} for {}", AmountError::TooPrecise(listed.decimals), listed.symbol);
    Err(Error::from(Reason::InvalidAmount.because(hint)).into())
}

/// It must never look as if a payment failed that may have been made, or running it again would pay twice.
async fn pay(agent: &Agent, output: Output, payment: &impl Referenced<Result = Transactions>) -> Result<()> {
    let reference = payment.reference().unwrap_or_default();
    let paid = unless_interrupted(agent.pay(payment, &Attempt::random()), reference).await?;
    let transactions = &paid.result.transactions;
    let made_before = match transactions.first().filter(|_| paid.first == Some(false)) {
        Some(transaction) => Some(MadeBefore::of_transfer(agent, transaction).await),
        None => None,
    };
    let made_before = made_before.as_ref();
    let rows: Vec<_> = transactions.iter().map(|result| MaybeRepeat { result, made_before }).collect();
    let note = made_before.map(|it| it.note(agent.wallet())).unwrap_or_default();
    if let Err(error) = output.show(&rows, || listings::transactions(transactions) + &note) {
        remark!("Paid, under the reference {}, but cannot print the result: {error}{note}", printable(reference));
    }
    Ok(())
}

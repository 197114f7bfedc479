//! `pay`, `request_approval` and `list_payments`.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::json;
use valetkey_client::{Agent, Error};
use valetkey_protocol::{
    Address, Amount, Attempt, Change, Reason, Symbol, Timestamp,
    methods::{
        Allocation, ApprovalInfo, ApprovalStatus, GetPayments, Payment, PaymentKind, RequestApproval, Transaction,
        Transfer,
    },
};

use super::{
    arguments::Arguments,
    budget,
    failure::Failure,
    session::{Session, Trouble},
};
use crate::owner::connection::key_has_ended;

/// What `pay` and `request_approval` take, and give back.
#[derive(Serialize, JsonSchema)]
struct Order {
    to: Address,
    amount: Amount,
    asset: Symbol,
    reference: String,
}

impl Order {
    fn read(arguments: &Arguments) -> Result<Self, Failure> {
        Ok(Self {
            to: arguments.to()?,
            amount: arguments.amount()?,
            asset: arguments.asset()?.into(),
            reference: arguments.reference()?.to_owned(),
        })
    }
}

#[derive(Serialize, JsonSchema)]
pub(super) struct Paid {
    /// The payment's id in the ledger.
    id: u64,
    #[serde(flatten)]
    order: Order,
    created_at: Timestamp,
    /// If true, this reference had been paid already, and this call paid nothing more.
    // An earlier release of the broker does not say.
    #[serde(skip_serializing_if = "Option::is_none")]
    made_before: Option<bool>,
}

pub(super) async fn pay(session: &Session, arguments: &Arguments) -> Result<Paid, Failure> {
    let order = Order::read(arguments)?;
    let agent = agent_fit_to_pay(session).await?;
    let transfer = Transfer::new(order.to, order.amount, order.asset.as_str()).with_reference(&order.reference);
    let paid = match agent.pay(&transfer, &Attempt::random()).await {
        Ok(paid) => paid,
        Err(error) => return Err(with_ways_on(session, agent, error, &order).await),
    };
    let transaction = paid.result.transactions.first().ok_or_else(Failure::in_doubt)?;
    Ok(Paid { id: transaction.id, order, created_at: transaction.created_at, made_before: paid.first.map(|it| !it) })
}

async fn agent_fit_to_pay(session: &Session) -> Result<&Agent, Failure> {
    match session.look_safely().await {
        Ok(_) => Ok(session.agent().await?),
        // It can pay nothing new, but its retry must still learn of a payment that it made.
        Err(Trouble::Broker(error)) if key_has_ended(&error) => Ok(session.agent().await?),
        Err(trouble) => Err(Failure::from(trouble).and(
            "This call sent nothing, and says nothing of earlier calls. When you call again, use the same reference.",
        )),
    }
}

/// Adds what the model needs in order to go on. A shortfall's own figure is that of one limit, and another may be lower.
async fn with_ways_on(session: &Session, agent: &Agent, error: Error, order: &Order) -> Failure {
    let reason = error.reason();
    let failure = Failure::from(error);
    match reason {
        Some(Reason::ReferenceConflict) => match paid_under(agent, &order.reference).await {
            Ok(Some(first)) => {
                failure.and("It has been paid, so do not pay it again.").with("already_paid", json!(first))
            }
            _ => failure,
        },
        Some(Reason::AllowanceExceeded | Reason::InsufficientFunds) => {
            let Ok(budget) = budget::get(session).await else { return failure };
            let available = budget.available(&order.asset);
            let failure = failure
                .and(format_args!("The most that you can pay now is {available} {}.", order.asset))
                .with("available", json!(available));
            let failure = if failure.has("retry_after_ms") {
                failure.and(format_args!("Your key ends at {}.", budget.expires_at))
            } else {
                failure
            };
            if budget.may_ask && reason == Some(Reason::AllowanceExceeded) {
                return failure.and("You can ask the owner to pay it: call request_approval, with the same reference.");
            }
            failure
        }
        _ => failure,
    }
}

/// What the wallet has paid under `reference`. The owner or another key may have, which list_payments would not show.
async fn paid_under(agent: &Agent, reference: &str) -> Result<Option<Listed>, Error> {
    let mut query = GetPayments::after(0);
    query.reference = Some(reference.to_owned());
    // Others' payments to the wallet may have the same reference, and a hold or a withdrawal may have come back.
    let is_own_payment = |it: &Payment| {
        it.transaction.from_account == agent.wallet().into()
            && matches!(it.kind, Some(PaymentKind::Payment | PaymentKind::ApprovedPayment))
    };
    loop {
        let page = agent.payments(&query).await?;
        let Some(last) = page.last() else { return Ok(None) };
        query.after = Some(last.transaction.id);
        if let Some(own) = page.into_iter().find(is_own_payment) {
            return Ok(Some(own.into()));
        }
    }
}

#[derive(Serialize, JsonSchema)]
pub(super) struct Approval {
    /// The id by which the owner approves it.
    id: u64,
    /// `approved` means that the payment has been made. `denied` and `expired` are final.
    status: ApprovalStatus,
    #[serde(flatten)]
    order: Order,
    /// When the owner's time to answer ends.
    expires_at: Timestamp,
    /// A payment under this reference, though the request was denied or has expired. If it is there, do not pay again.
    #[serde(skip_serializing_if = "Option::is_none")]
    already_paid: Option<Listed>,
}

pub(super) async fn request_approval(session: &Session, arguments: &Arguments) -> Result<Approval, Failure> {
    let order = Order::read(arguments)?;
    let sum = Allocation { asset: order.asset.clone(), amount: order.amount };
    let mut request = RequestApproval::new(order.to, vec![sum], &order.reference);
    request.note = arguments.note()?.map(str::to_owned);
    let agent = agent_fit_to_pay(session).await?;
    let ApprovalInfo { id, status, expires_at, .. } = match agent.request_approval(&request).await {
        Ok(approval) => approval,
        Err(error) => return Err(with_ways_on(session, agent, error, &order).await),
    };
    let has_failed = matches!(status, ApprovalStatus::Denied | ApprovalStatus::Expired);
    let already_paid = if has_failed { paid_under(agent, &order.reference).await? } else { None };
    Ok(Approval { id, status, order, expires_at, already_paid })
}

#[derive(Serialize, JsonSchema)]
pub(super) struct PaymentList {
    payments: Vec<Listed>,
}

#[derive(Serialize, JsonSchema)]
struct Listed {
    id: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    kind: Option<PaymentKind>,
    /// Who was paid, or who gave money back.
    #[serde(skip_serializing_if = "Option::is_none")]
    counterparty: Option<Address>,
    amount: Amount,
    asset: Symbol,
    /// What it did to the wallet's balance: negative for a payment.
    #[serde(skip_serializing_if = "Option::is_none")]
    change: Option<Change>,
    /// Untrusted text. A refund's was written by whoever gave it.
    #[serde(skip_serializing_if = "Option::is_none")]
    reference: Option<String>,
    created_at: Timestamp,
}

impl From<Payment> for Listed {
    fn from(Payment { transaction, kind, counterparty, change, reference, .. }: Payment) -> Self {
        let Transaction { id, amount, asset, created_at, .. } = transaction;
        Self { id, kind, counterparty, amount, asset, change, reference, created_at }
    }
}

pub(super) async fn list(session: &Session, arguments: &Arguments) -> Result<PaymentList, Failure> {
    let mut query = GetPayments::default();
    query.limit = Some(arguments.limit()?);
    query.key_id = Some(session.look().await?.key.key.id);
    Ok(PaymentList { payments: session.agent().await?.payments(&query).await?.into_iter().map(Listed::from).collect() })
}

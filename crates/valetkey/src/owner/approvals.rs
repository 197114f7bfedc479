//! The payments that keys ask their wallet for.

use anyhow::{Result, bail};
use clap::Args;
use valetkey_client::Agent;
use valetkey_protocol::{
    Address,
    methods::{Allocation, ApprovalInfo, ApprovalStatus, GetApprovals, KeyDetails, RequestApproval},
};

use super::{
    connection::Connection,
    lookup,
    payments::{amount_of, amount_text},
    repeats::MadeBefore,
};
use crate::{
    display::{fields, printable, relative},
    exit::unless_interrupted,
    values::{Paging, owned_address},
};

/// Keys can ask without number, so an approval that is no longer pending is only looked for among the newest.
const RESOLVED_LOOKED_THROUGH: u64 = 2000;

#[derive(Args)]
pub(crate) struct List {
    /// pending, approved, denied or expired
    #[arg(long, default_value = "pending", value_parser = status)]
    status: ApprovalStatus,
    /// Whatever their status
    #[arg(long, conflicts_with = "status")]
    all: bool,
    #[command(flatten)]
    paging: Paging,
    #[command(flatten)]
    connection: Connection,
}

fn status(word: &str) -> Result<ApprovalStatus, &'static str> {
    ApprovalStatus::named(word).ok_or("write pending, approved, denied or expired")
}

impl List {
    pub(super) async fn run(self) -> Result<()> {
        let mut query = GetApprovals::default();
        query.limit = Some(self.paging.limit);
        query.offset = Some(self.paging.offset);
        query.status = (!self.all).then_some(self.status);
        let agent = self.connection.open().await?;
        let approvals = agent.approvals(&query).await?;
        let keys = askers(&agent, &approvals).await;
        self.connection.output.show(&approvals, || match approvals.is_empty() {
            true => "There are none.".into(),
            false => approvals.iter().map(|it| describe(it, &keys)).collect::<Vec<_>>().join("\n\n"),
        })
    }
}

#[derive(Args)]
pub(crate) struct Ask {
    /// Whom the wallet is to pay
    #[arg(value_parser = owned_address)]
    destination: Address,
    #[arg(value_parser = amount_text)]
    amount: String,
    asset: String,
    /// The same reference again asks nothing more, and shows what has become of the request
    #[arg(long)]
    reference: String,
    /// Why, for the owner to read
    #[arg(long)]
    note: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Ask {
    pub(super) async fn run(self) -> Result<()> {
        let agent = self.connection.open().await?;
        let sum = Allocation::new(amount_of(&agent, &self.amount, &self.asset).await?, &self.asset);
        let mut request = RequestApproval::new(self.destination, vec![sum], &self.reference);
        request.note = self.note;
        let asked = unless_interrupted(agent.request_approval(&request), &self.reference).await?;
        let keys = askers(&agent, std::slice::from_ref(&asked)).await;
        self.connection.output.show_done(&asked, &describe(&asked, &keys));
        Ok(())
    }
}

#[derive(Args)]
pub(crate) struct Decision {
    /// The approval's id, from `valetkey approvals`
    id: u64,
    #[command(flatten)]
    connection: Connection,
}

impl Decision {
    pub(super) async fn approve(self) -> Result<()> {
        let agent = self.connection.open().await?;
        let asked = find(&agent, self.id).await?;
        let keys = askers(&agent, std::slice::from_ref(&asked)).await;
        let approved = unless_interrupted(agent.approve(&asked), &asked.reference).await?;
        let made_before = match approved.transactions.first().filter(|_| asked.status == ApprovalStatus::Approved) {
            Some(transaction) => Some(MadeBefore::of_transfer(&agent, transaction).await),
            None => None,
        };
        let note = made_before.map(|it| it.note(agent.wallet())).unwrap_or_default();
        self.connection.output.show_done(&approved, &(describe(&approved.approval, &keys) + &note));
        Ok(())
    }

    pub(super) async fn deny(self) -> Result<()> {
        let agent = self.connection.open().await?;
        let denied = agent.deny(self.id).await?;
        let keys = askers(&agent, std::slice::from_ref(&denied)).await;
        self.connection.output.show(&denied, || describe(&denied, &keys))
    }
}

async fn find(agent: &Agent, id: u64) -> Result<ApprovalInfo> {
    for (status, most) in [(Some(ApprovalStatus::Pending), u64::MAX), (None, RESOLVED_LOOKED_THROUGH)] {
        let mut query = GetApprovals::default();
        query.status = status;
        query.limit = Some(100);
        for offset in (0..most).step_by(100) {
            query.offset = Some(offset);
            let page = agent.approvals(&query).await?;
            if page.is_empty() {
                break;
            }
            if let Some(approval) = page.into_iter().find(|it| it.id == id) {
                return Ok(approval);
            }
        }
    }
    bail!("the wallet has no pending or recent approval {id}; see `valetkey approvals`")
}

/// The keys that have asked for `approvals`, as far as they can be found. They only give names, so a failure is no matter.
async fn askers(agent: &Agent, approvals: &[ApprovalInfo]) -> Vec<KeyDetails> {
    let has_asked = |key: &KeyDetails| approvals.iter().any(|it| it.session_key == key.key.session_key);
    let mut keys = agent.key_details(false).await.unwrap_or_default();
    if !approvals.iter().all(|it| keys.iter().any(|key| key.key.session_key == it.session_key)) {
        keys.extend(lookup::recent(agent, has_asked).await.unwrap_or_default());
    }
    keys
}

/// Nothing is cut, since this is what the owner decides on.
fn describe(it: &ApprovalInfo, keys: &[KeyDetails]) -> String {
    let amounts: Vec<_> = it.allocations.iter().map(|it| format!("{} {}", it.amount, it.asset)).collect();
    let is_pending = it.status == ApprovalStatus::Pending;
    fields([
        ("Approval", format!("{}, {}", it.id, it.status)),
        ("Pays", format!("{} to {}", amounts.join(" and "), it.destination)),
        ("Asked by", format!("{} ({})", it.session_key, printable(&lookup::name_of_asker(it, keys)))),
        ("Expires", if is_pending { relative(it.expires_at) } else { String::new() }),
        ("Reference", printable(&it.reference)),
        ("Its note", it.note.as_deref().map(printable).unwrap_or_default()),
    ])
}

//! The payments that keys ask their wallet for.

use anyhow::{Result, bail};
use clap::Args;
use valetkey_client::Agent;
use valetkey_protocol::methods::{ApprovalInfo, ApprovalStatus, GetApprovals};

use super::{connection::Connection, payments::unless_interrupted};
use crate::{
    display::{fields, printable, relative},
    values::Paging,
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
        (query.limit, query.offset) = (Some(self.paging.limit), Some(self.paging.offset));
        query.status = (!self.all).then_some(self.status);
        let approvals = self.connection.open().await?.approvals(&query).await?;
        self.connection.output.show(&approvals, || match approvals.is_empty() {
            true => "There are none.".into(),
            false => approvals.iter().map(describe).collect::<Vec<_>>().join("\n\n"),
        })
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
        let approved = unless_interrupted(agent.approve(&asked), &asked.reference).await?;
        self.connection.output.show_done(&approved, &describe(&approved.approval));
        Ok(())
    }

    pub(super) async fn deny(self) -> Result<()> {
        let denied = self.connection.open().await?.deny(self.id).await?;
        self.connection.output.show(&denied, || describe(&denied))
    }
}

async fn find(agent: &Agent, id: u64) -> Result<ApprovalInfo> {
    for (status, most) in [(Some(ApprovalStatus::Pending), u64::MAX), (None, RESOLVED_LOOKED_THROUGH)] {
        let mut query = GetApprovals::default();
        (query.status, query.limit) = (status, Some(100));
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

/// Nothing is cut, since this is what the owner decides on.
fn describe(it: &ApprovalInfo) -> String {
    let amounts: Vec<_> = it.allocations.iter().map(|it| format!("{} {}", it.amount, it.asset)).collect();
    let is_pending = it.status == ApprovalStatus::Pending;
    fields([
        ("Approval", format!("{}, {}", it.id, it.status)),
        ("Pays", format!("{} to {}", amounts.join(" and "), it.destination)),
        ("Asked by", format!("{} ({})", it.session_key, printable(&it.application))),
        ("Expires", if is_pending { relative(it.expires_at) } else { String::new() }),
        ("Reference", printable(&it.reference)),
        ("Its note", it.note.as_deref().map(printable).unwrap_or_default()),
    ])
}

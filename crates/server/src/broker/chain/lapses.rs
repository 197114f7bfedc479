//! Returning the withdrawals that the vault will never pay, in turns between wallets.

use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, future::try_join_all, stream};
use valetkey_chain::Vault;
use valetkey_ledger::{
    List, State,
    internal::LapseWithdrawal,
    records::{Key, Withdrawal},
};
use valetkey_protocol::{
    Digest, Reason, Result,
    chain::{Block, Stretch},
};
use valetkey_store::internal::Lane;

use super::report::{Reporter, Trouble};
use crate::broker::{
    Broker,
    agenda::{Agenda, Sight, Task},
};

const LAPSES_IN_A_ROUND: usize = 64;
const QUESTIONS_AT_ONCE: usize = 8;

pub(super) struct Lapses(Agenda);

/// Withdrawals that are past their deadline, and that the vault has not paid.
#[derive(Default)]
pub(super) struct Round {
    unredeemed: Vec<Task>,
    is_cut_short: bool,
}

impl Lapses {
    pub(super) fn new() -> Self {
        Self(Agenda::new(List::LapsingWithdrawals))
    }

    /// Asks the vault about some, as of the end of `stretch`.
    pub(super) async fn find(
        &mut self,
        broker: &Broker,
        vault: &Vault,
        stretch: &Stretch,
        reporter: &mut Reporter,
    ) -> Result<Round, Trouble> {
        let block = stretch.last;
        let overdue = block.time.minus(Duration::from_millis(1));
        let sight = self.0.refresh(&broker.upkeep, overdue).await?;
        let tasks = self.0.take(overdue, LAPSES_IN_A_ROUND);
        let is_cut_short = sight == Sight::Partial || tasks.len() == LAPSES_IN_A_ROUND;
        let vouchers = vouchers(broker, tasks.iter().map(|task| task.id).collect()).await?;
        let questions: Vec<_> = vouchers.iter().map(|&voucher| vault.is_redeemed(voucher, block.number)).collect();
        let answers: Vec<bool> = stream::iter(questions).buffered(QUESTIONS_AT_ONCE).try_collect().await?;

        let mut unredeemed = Vec::new();
        for ((task, voucher), is_redeemed) in tasks.into_iter().zip(vouchers).zip(answers) {
            if !is_redeemed {
                unredeemed.push(task);
            } else if stretch.redemptions.iter().all(|redemption| redemption.id != voucher) {
                reporter.unseen_redemption(task.id);
            }
        }
        Ok(Round { unredeemed, is_cut_short })
    }
}

async fn vouchers(broker: &Broker, ids: Vec<u64>) -> Result<Vec<Digest>> {
    if ids.is_empty() {
        return Ok(Vec::new());
    }
    let read = broker.upkeep.read(move |archive, _| {
        archive.load_ahead(&ids.iter().copied().map(Key::Withdrawal).collect::<Vec<_>>(), &[])?;
        let missing = |id| Reason::Internal.because(format_args!("the store is damaged: withdrawal {id} is missing"));
        let voucher =
            |&id: &u64| Ok((archive as &dyn State).view::<Withdrawal>(id)?.ok_or_else(|| missing(id))?.voucher.id);
        ids.iter().map(voucher).collect()
    });
    read.await
}

impl Round {
    pub(super) fn ids(&self) -> Vec<u64> {
        self.unredeemed.iter().map(|task| task.id).collect()
    }

    /// Whether another round should follow at once.
    pub(super) fn has_more(&self) -> bool {
        self.is_cut_short && !self.unredeemed.is_empty()
    }

    /// Call it once `block`, as of which the vault was asked, has been recorded.
    pub(super) async fn record(self, broker: &Broker, block: Block) -> Result<()> {
        let lapse = async |Task { id, wallet }| {
            Lane::for_upkeep(&broker.store, wallet).execute(LapseWithdrawal { id, block }).await
        };
        try_join_all(self.unredeemed.into_iter().map(lapse)).await.map(drop)
    }
}

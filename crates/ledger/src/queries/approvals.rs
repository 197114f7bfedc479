use valetkey_protocol::{
    Result,
    methods::{ApprovalStatus, Approvals, GetApprovals},
};

use super::{Query, Reading, wanted};
use crate::{
    List,
    records::{Approval, ApprovalName},
};

impl Query for GetApprovals {
    fn answer(&self, reading: &Reading<'_>) -> Result<Approvals> {
        let wallet = reading.wallet()?;
        let page = self.page();
        let ids = match &self.reference {
            Some(text) => {
                let name = reading.state().view::<ApprovalName>((wallet, text.clone()))?;
                name.iter().map(|name| name.approval).skip(page.offset).collect()
            }
            None => {
                let lists: Vec<_> =
                    wanted(ApprovalStatus::ALL, self.status).map(|it| List::Approvals(wallet, it)).collect();
                reading.ids(&lists, page)?
            }
        };
        if ids.is_empty() {
            reading.refuse_unnamed_wallet(wallet)?;
        }
        let approvals = reading.load::<Approval>(&ids)?;
        // One whose time has just passed is still in the list of pending ones.
        let approvals = approvals
            .iter()
            .map(|it| it.info(reading.now))
            .filter(|it| self.status.is_none_or(|status| status == it.status));
        Ok(Approvals::new(approvals.collect()))
    }
}

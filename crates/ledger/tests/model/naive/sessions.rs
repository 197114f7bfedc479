//! App sessions.

use std::collections::HashMap;

use valetkey_protocol::{Reason, methods::Intent};

use super::{ASSETS, Action, Actor, Model, Split, Verdict, WALLETS, require};

#[derive(Clone, Default)]
pub struct Session {
    weights: [u64; WALLETS],
    quorum: u64,
    pub version: u64,
    pub split: Split,
    pub is_closed: bool,
    /// By grant and asset.
    covers: HashMap<(usize, usize), u64>,
}

/// For each wallet, who acts for it, if anyone does.
type Seats = [Option<Actor>; WALLETS];

#[derive(Clone, Copy, Default)]
pub struct Table {
    seats: Seats,
    /// For each wallet, whether a key of its was passed over for being paused.
    paused: [bool; WALLETS],
}

impl Table {
    /// A lack of signatures is put down to a pause, if the paused key's wallet `would_help`.
    fn lacking(&self, otherwise: Reason, would_help: impl Fn(usize) -> bool) -> Reason {
        let is_missed = |it: usize| self.paused[it] && self.seats[it].is_none() && would_help(it);
        if (0..WALLETS).any(is_missed) { Reason::SessionPaused } else { otherwise }
    }
}

fn cells() -> impl Iterator<Item = (usize, usize)> {
    (0..WALLETS).flat_map(|wallet| (0..ASSETS.len()).map(move |asset| (wallet, asset)))
}

impl Model {
    pub(super) fn table(&self, signers: &[usize]) -> Verdict<Table> {
        let mut table = Table::default();
        for &signer in signers {
            if signer < WALLETS {
                table.seats[signer] = Some(None);
                continue;
            }
            let grant = self.grant_of(signer).ok_or(Reason::InvalidSignature)?;
            let wallet = self.grants[grant].wallet;
            match self.standing(signer, Some(grant)) {
                Ok(()) => drop(table.seats[wallet].get_or_insert(Some(grant))),
                Err(reason) => table.paused[wallet] |= reason == Reason::SessionPaused,
            }
        }
        Ok(table)
    }

    pub(super) fn play(&mut self, table: Table, action: &Action) -> Verdict {
        let (number, split) = match *action {
            Action::Open { weights, quorum, split } => {
                self.sessions.push(Session { weights, quorum, ..Session::default() });
                (self.sessions.len() - 1, split)
            }
            Action::Update { session, split, .. } | Action::Close { session, split } => (session, split),
            _ => unreachable!(),
        };
        let mut session = self.sessions[number].clone();
        require(!session.is_closed, Reason::UnknownAppSession)?;
        let unsigned = if session.version == 0 { Reason::SignatureRequired } else { Reason::QuorumNotReached };
        require(table.seats.iter().any(Option::is_some), table.lacking(unsigned, |_| true))?;
        require(
            table.seats.iter().flatten().flatten().all(|&it| self.grants[it].application != "chess"),
            Reason::ApplicationMismatch,
        )?;
        session.version += 1;
        if let Action::Update { version, .. } = *action {
            require(version == session.version, Reason::VersionMismatch)?;
        }
        let votes: u64 = (0..WALLETS).filter(|&it| table.seats[it].is_some()).map(|it| session.weights[it]).sum();
        require(
            session.version == 1 || votes >= session.quorum,
            table.lacking(unsigned, |it| session.weights[it] > 0),
        )?;

        match *action {
            Action::Open { .. } => self.deposit(&mut session, table, split)?,
            Action::Update { intent: Intent::Deposit, .. } => {
                require(cells().all(|(w, a)| split[w][a] >= session.split[w][a]), Reason::WrongDirection)?;
                require(split != session.split, Reason::Unbalanced)?;
                self.deposit(&mut session, table, split)?;
            }
            Action::Update { intent: Intent::Withdraw, .. } => {
                require(cells().all(|(w, a)| split[w][a] <= session.split[w][a]), Reason::WrongDirection)?;
                require(split != session.split, Reason::Unbalanced)?;
                cells().for_each(|(w, a)| self.balances[w][a] += session.split[w][a] - split[w][a]);
            }
            _ => self.vote(&mut session, table, split)?,
        }
        session.split = split;
        for (&(grant, asset), cover) in &mut session.covers {
            *cover = split[self.grants[grant].wallet][asset].min(*cover);
        }
        if let Action::Close { .. } = action {
            cells().for_each(|(w, a)| self.balances[w][a] += split[w][a]);
            (session.is_closed, session.split) = (true, Split::default());
        }
        self.sessions[number] = session;
        Ok(())
    }

    fn deposit(&mut self, session: &mut Session, table: Table, split: Split) -> Verdict {
        if let Some(absent) = (0..WALLETS).find(|&it| split[it] != session.split[it] && table.seats[it].is_none()) {
            return Err(table.lacking(Reason::SignatureRequired, |it| it == absent));
        }
        for (wallet, shares) in split.iter().enumerate() {
            let sums: Vec<_> = (0..ASSETS.len()).map(|it| (it, shares[it] - session.split[wallet][it])).collect();
            self.debit(wallet, table.seats[wallet].flatten(), &sums)?;
            for grant in self.lineage(table.seats[wallet].flatten()) {
                sums.iter().for_each(|&(asset, amount)| *session.covers.entry((grant, asset)).or_default() += amount);
            }
        }
        Ok(())
    }

    fn vote(&mut self, session: &mut Session, table: Table, split: Split) -> Verdict {
        let sum = |split: Split, asset: usize| split.iter().map(|row| row[asset]).sum::<u64>();
        require((0..ASSETS.len()).all(|asset| sum(split, asset) == sum(session.split, asset)), Reason::Unbalanced)?;
        for (wallet, asset) in cells().filter(|&(wallet, _)| session.weights[wallet] > 0) {
            for grant in self.lineage(table.seats[wallet].flatten()) {
                let cover = session.covers.entry((grant, asset)).or_default();
                let (has, had) = (*cover + split[wallet][asset], session.split[wallet][asset]);
                *cover = has.saturating_sub(had);
                self.charge(grant, &[(asset, had.saturating_sub(has))])?;
            }
        }
        Ok(())
    }
}

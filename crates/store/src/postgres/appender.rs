//! Appending with no lock: decide on the replica, and let the database check that it was right.

use std::{
    io,
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant},
};

use valetkey_ledger::{Head, Names, Sealed, State};
use valetkey_protocol::{Reason, Refusal, Result, Timestamp};

use super::{
    connect::Dialer,
    database::Database,
    fault::Fault,
    follower::{Follower, Progress},
    listener::Listener,
    pool::{Connection, DURABLY, QUERY_DEADLINE},
    replica::Replica,
    routines::{Aim, Answer, Changes, Request, Standing, Unknowns},
    rows,
    rows::bigint,
    unlisted::Unlisted,
    writer_connection::WriterConnection,
};
use crate::{
    backend::{Appender, Commit, FORMAT, Feed, Wake},
    time::LedgerTime,
};

/// A notification is lost while its listener is away, and none comes through a pooler. So the journal is also read this
/// often.
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// A broker that freezes or dies in its turn holds the others up for this long, once.
const SHORTEST_TURN: Duration = Duration::from_millis(100);
const LONGEST_TURN: Duration = Duration::from_secs(4);
const LONGEST_GROUP: Duration = Duration::from_secs(30);
const PAUSE_AFTER_FAILED_LISTING: Duration = Duration::from_secs(30);

pub(super) struct PostgresAppender {
    database: Arc<Database>,
    link: Arc<WriterConnection>,
    listener: Listener,
    replica: Replica,
    /// `None` for an import, which is no broker.
    time: Option<Arc<LedgerTime>>,
    /// Whether to take a turn, and fetch what is named, before a group is decided at all.
    decides_once: bool,
    /// This writer's name in the line.
    id: i64,
    /// How long its last decision took, with the commit's round trip. Its turn is longer by a margin.
    last_took: Duration,
    /// What the database last said, and when. `None` after a failure.
    heard: Option<(Standing, Instant)>,
    group: Option<Group>,
    /// After a slow failure, the commands that piled up behind it are refused at once, until this time.
    outage: Option<(Instant, Refusal)>,
    /// The last entries, if the database denied their write.
    denied: Vec<Sealed>,
    /// After a failure to write listings, when to try again.
    listing_resumes_at: Instant,
}

/// The commands that are being decided, perhaps not for the first time.
#[derive(Clone, Copy)]
struct Group {
    since: Instant,
    decided_from: Instant,
    good_until: Timestamp,
}

/// A commit's fault, and whether the entries may have been written all the same.
struct Failure(Fault, bool);

impl PostgresAppender {
    pub(super) fn new(
        database: Arc<Database>,
        dialer: Arc<Dialer>,
        follower: Follower,
        wake: Wake,
        time: Option<Arc<LedgerTime>>,
        decides_once: bool,
    ) -> io::Result<Self> {
        let replica = Replica::new(follower);
        let id = rand::random();
        let link = Arc::new(WriterConnection::new(dialer.clone())?);
        let listener = Listener::start(dialer, wake);
        Ok(Self {
            database,
            link,
            listener,
            replica,
            time,
            decides_once,
            id,
            last_took: Default::default(),
            heard: Default::default(),
            group: Default::default(),
            outage: Default::default(),
            denied: Default::default(),
            listing_resumes_at: Instant::now(),
        })
    }

    /// Learns what the database's clock reads. What it has to follow, the first group will.
    pub(super) fn greet(&self) -> Result<(), Fault> {
        let Some(time) = &self.time else { return Ok(()) };
        self.link.run(&self.database, async |connection| {
            let asked = Instant::now();
            let nothing = Unknowns::default();
            let answer = self.request(&nothing, Aim::Read).send(connection, &self.database.tables).await?;
            time.note_database(answer.standing.clock(), asked.elapsed());
            Ok(())
        })
    }

    fn attempt<T>(&mut self, work: impl AsyncFnOnce(&mut Self, &Connection) -> Result<T, Failure>) -> Result<T> {
        if let Some((_, refusal)) = self.outage.as_ref().filter(|(until, _)| Instant::now() < *until) {
            return Err(refusal.clone());
        }
        let database = self.database.clone();
        let link = self.link.clone();
        let started = Instant::now();
        let Failure(fault, is_in_doubt) = match link.run(&database, async |connection| work(self, connection).await) {
            Ok(value) => return database.report(Ok(value)),
            Err(failure) => failure,
        };
        let refusal = database.report_stoppage(fault);
        self.heard = None;
        self.outage = Some((Instant::now() + started.elapsed() / 4, refusal.clone()));
        if is_in_doubt {
            return Err(Reason::OutcomeUnknown.because(
                "the database went away during the commit; send it again under its reference, or else unchanged \
                 while its timestamp is fresh, and it takes effect at most once",
            ));
        }
        Err(refusal)
    }

    fn request<'a>(&'a self, unknowns: &'a Unknowns, aim: Aim<'a>) -> Request<'a> {
        let turn = LONGEST_TURN.min(SHORTEST_TURN + 4 * self.last_took);
        let follower = &self.replica.follower;
        Request { writer: self.id, is_import: self.time.is_none(), turn, follower, unknowns, aim }
    }

    /// Gives the journal's head.
    fn hear(&mut self, standing: Standing, asked: Instant) -> Result<Head, Fault> {
        if let Some(time) = &self.time {
            time.note_database(standing.clock(), asked.elapsed());
            self.database.is_importing.store(standing.is_importing, Ordering::Relaxed);
        } else if !standing.is_importing {
            return Err(Fault::Damaged(
                "another migration or restore into this database has finished meanwhile".into(),
            ));
        }
        self.database.is_upgraded.store(standing.format > FORMAT, Ordering::Relaxed);
        self.database.unlisted.write().forget_before(standing.first_unlisted);
        let head = standing.head();
        self.heard = Some((standing, Instant::now()));
        self.database.check_usable().map(|()| head)
    }

    fn has_heard_within(&self, span: Duration) -> bool {
        self.heard.as_ref().is_some_and(|(_, at)| at.elapsed() < span)
    }

    /// Whose turn it was, by the database's last word.
    fn first_in_line(&self) -> Option<i64> {
        self.heard.as_ref()?.0.line.first().copied()
    }

    /// Takes in an answer that wrote nothing. Says whether the replica is now at the journal's head.
    async fn learn(
        &mut self,
        connection: &Connection,
        (Answer { standing, news }, asked): (Answer, Instant),
        unknowns: &Unknowns,
        feed: Feed<'_>,
    ) -> Result<bool, Fault> {
        let end = self.hear(standing, asked)?;
        let news = news.ok_or_else(|| Fault::Damaged("the database wrote what it was not given".into()))?;
        match self.replica.learn(unknowns, news, end, feed)? {
            Progress::Stuck => Err(self.why_stuck(connection, end).await?),
            progress => Ok(progress == Progress::AtTheEnd),
        }
    }

    async fn why_stuck(&self, connection: &Connection, end: Head) -> Result<Fault, Fault> {
        let head = self.replica.follower.head;
        let sql = "SELECT hash FROM journal WHERE number < $1 ORDER BY number DESC LIMIT 1";
        let last = connection.query(sql, &[&bigint(head.next)]).await?.first().map(rows::hash).transpose()?;
        // Otherwise there was a restore or a lossy failover. Carrying on would quietly undo payments and revocations.
        let has_our_past = head.next < end.next && last.unwrap_or_default() == head.hash;
        Ok(if has_our_past { Fault::Unreadable(head.next) } else { Fault::Diverged })
    }

    /// Follows the journal as far as it reaches now. The others go on meanwhile, and may be too quick to be caught.
    async fn follow(&mut self, connection: &Connection, feed: Feed<'_>) -> Result<(), Fault> {
        let mut goal = None;
        loop {
            let answer = self.ask(connection, Aim::Read, &Unknowns::default()).await?;
            let goal = *goal.get_or_insert(answer.0.standing.head().next);
            self.learn(connection, answer, &Unknowns::default(), feed).await?;
            if self.replica.follower.head.next >= goal {
                return Ok(());
            }
        }
    }

    /// Also asks for the overdue records. Gives when it asked.
    async fn ask(
        &self,
        connection: &Connection,
        aim: Aim<'_>,
        unknowns: &Unknowns,
    ) -> Result<(Answer, Instant), Fault> {
        let mut unknowns = unknowns.clone();
        let asked = Instant::now();
        unknowns.keys.extend(self.replica.follower.overdue().cloned());
        Ok((self.request(&unknowns, aim).send(connection, &self.database.tables).await?, asked))
    }

    /// Returns once it is this writer's turn, the replica is at the journal's end, and `unknowns` are known.
    async fn take_turn(
        &mut self,
        connection: &Connection,
        mut unknowns: Unknowns,
        feed: Feed<'_>,
    ) -> Result<(), Fault> {
        loop {
            if self.group.is_some_and(|group| group.since.elapsed() > LONGEST_GROUP) {
                return Err(Fault::Outrun);
            }
            let answer = self.ask(connection, Aim::AwaitTurn, &unknowns).await?;
            if self.learn(connection, answer, &unknowns, feed).await? {
                if self.first_in_line() == Some(self.id) {
                    return Ok(());
                }
                unknowns = Unknowns::default();
            }
        }
    }

    /// Asks the database only if deciding at once would be in vain, or could leave an outcome open needlessly.
    async fn prepare(&mut self, connection: &Connection, names: &Names, feed: Feed<'_>) -> Result<(), Fault> {
        if !self.has_heard_within(2 * POLL_INTERVAL) {
            // A long way to catch up must not be gone while the other brokers wait.
            self.follow(connection, feed).await?;
        }
        let is_behind = self.listener.take_news() > self.replica.follower.head.next;
        if self.first_in_line().map_or(is_behind || self.decides_once, |first| first != self.id) || !self.knew_all() {
            self.replica.note(names);
            let unknowns = self.replica.take_unknowns();
            self.take_turn(connection, unknowns, feed).await?;
        }
        Ok(())
    }

    async fn append(
        &mut self,
        connection: &Connection,
        changes: Changes<'_>,
        feed: Feed<'_>,
    ) -> Result<Commit, Failure> {
        let unknowns = self.replica.take_unknowns();
        let asked = Instant::now();
        if !unknowns.entries.is_empty() {
            self.take_turn(connection, unknowns, feed).await?;
            return Ok(Commit::Void);
        }
        let answer = self.request(&unknowns, Aim::Append(changes)).send(connection, &self.database.tables).await;
        let answer = answer.map_err(|fault| self.failure(fault, changes))?;
        if answer.news.is_none() {
            // Whatever else it says, they are written.
            let _ = self.hear(answer.standing, asked);
            self.replica.follower.note_absent(unknowns.keys);
            return Ok(Commit::Durable);
        }
        let is_at_the_end = self.learn(connection, (answer, asked), &unknowns, feed).await?;
        if !is_at_the_end {
            self.take_turn(connection, unknowns, feed).await?;
        }
        Ok(Commit::Void)
    }

    fn failure(&mut self, fault: Fault, changes: Changes<'_>) -> Failure {
        if fault.is_denial() {
            self.denied = changes.entries.to_vec();
        }
        let is_in_doubt = !(changes.entries.is_empty() || changes.is_rehearsal || fault.rules_out_commit());
        Failure(if let Fault::Late = fault { Fault::Unconfirmed } else { fault }, is_in_doubt)
    }

    /// A commit of nothing would succeed where changes are denied, and pass for a sign that they are not.
    async fn rehearse_denied(&mut self, connection: &Connection, changes: Changes<'_>) -> Result<(), Failure> {
        let denied = std::mem::take(&mut self.denied);
        if changes.entries.is_empty() && denied.first().is_some_and(|it| it.follows(&self.replica.follower.head)) {
            let changes = Changes { entries: &denied, is_rehearsal: true, ..changes };
            let nothing = Unknowns::default();
            let answer = self.request(&nothing, Aim::Append(changes)).send(connection, &self.database.tables).await;
            if answer.map_err(|fault| self.failure(fault, changes))?.news.is_some() {
                self.denied = denied;
            }
        }
        Ok(())
    }

    /// Writes the listings that commits have left out, if they are due. Queries find them meanwhile, so a failure stops
    /// no change.
    fn write_listings(&mut self, is_due: fn(&Unlisted) -> bool) {
        let Some((standing, _)) = self.heard.as_mut().filter(|_| self.listing_resumes_at <= Instant::now()) else {
            return;
        };
        let database = &self.database;
        let first = standing.first_unlisted;
        let known = database.unlisted.read().numbers();
        if first >= known.end || (first >= known.start && !is_due(&database.unlisted.read())) {
            return;
        }
        let written = self.link.run(database, async |connection| {
            // Those from before this broker's start, or from a write that was lost.
            let rows = match first < known.start {
                true => Unlisted::read(connection, first..known.start).await?.rows(),
                false => database.unlisted.read().rows(),
            };
            rows.write(connection).await
        });
        match written {
            Ok(Some(first)) => {
                standing.first_unlisted = first;
                database.unlisted.write().forget_before(first);
            }
            // The next answer says how far the other broker got.
            Ok(None) => standing.first_unlisted = u64::MAX,
            Err(fault) => {
                tracing::error!(%fault, "cannot index the latest payments, so lists get slower");
                self.listing_resumes_at = Instant::now() + PAUSE_AFTER_FAILED_LISTING;
            }
        }
    }

    fn end_group(&mut self) {
        self.group = None;
        self.replica.end_group();
    }
}

impl Appender for PostgresAppender {
    fn begin(&mut self, names: &dyn Fn() -> Names, feed: Feed<'_>) -> Result<Head> {
        let names = names();
        let now = Instant::now();
        let group =
            *self.group.get_or_insert(Group { since: now, decided_from: now, good_until: Timestamp::default() });
        let prepared = self.attempt(async |this, connection| {
            if group.since.elapsed() > LONGEST_GROUP {
                return Err(Fault::Outrun.into());
            }
            Ok(this.prepare(connection, &names, feed).await?)
        });
        prepared.inspect_err(|_| self.end_group())?;
        let clock = self.heard.as_ref().map(|(standing, at)| standing.clock().plus(at.elapsed())).unwrap_or_default();
        let good_until = clock.plus(LONGEST_TURN + QUERY_DEADLINE);
        self.group = Some(Group { decided_from: Instant::now(), good_until, ..group });
        self.replica.note(&names);
        Ok(self.replica.follower.head)
    }

    fn state(&self) -> &dyn State {
        &self.replica
    }

    fn knew_all(&self) -> bool {
        self.replica.knew_all()
    }

    fn commit(&mut self, entries: &[Sealed], feed: Feed<'_>) -> Result<Commit> {
        let Group { decided_from, good_until, .. } = self.group.ok_or(Reason::Internal)?;
        let changes = Changes { entries, good_until, is_rehearsal: false };
        let commit = self.attempt(async |this, connection| {
            // A turn that is asked for now must be long enough to decide these again.
            this.last_took = this.last_took.max(decided_from.elapsed());
            this.rehearse_denied(connection, changes).await?;
            this.append(connection, changes, feed).await
        });
        match commit.as_ref() {
            Ok(Commit::Void) => self.last_took = self.last_took.max(decided_from.elapsed()),
            Ok(Commit::Durable) => {
                self.database.report_commit();
                entries.iter().for_each(|sealed| self.replica.follower.advance(sealed));
                self.last_took = decided_from.elapsed();
                self.end_group();
            }
            Err(_) => self.end_group(),
        }
        commit
    }

    fn tidy(&mut self, is_idle: bool, feed: Feed<'_>) {
        if is_idle
            && (self.listener.take_news() > self.replica.follower.head.next || !self.has_heard_within(POLL_INTERVAL))
        {
            // A failure is logged, and the next call tries again.
            let _ = self.attempt(async |this, connection| Ok(this.follow(connection, feed).await?));
            self.end_group();
        }
        self.write_listings(Unlisted::is_due);
    }

    fn set_importing(&mut self, is_importing: bool) -> Result<()> {
        // A broker that runs on the empty database may have been first.
        let sql = format!("UPDATE ledger SET is_importing = $1 WHERE is_importing OR next = $2 RETURNING {DURABLY}");
        let update = async |it: &Connection| it.query(&sql, &[&is_importing, &bigint(Head::EMPTY.next)]).await;
        let rows = self.database.report(self.link.run(&self.database, update))?;
        if rows.is_empty() { Err(Reason::Unavailable.because("a broker is using the database")) } else { Ok(()) }
    }

    fn close(&mut self) {
        self.write_listings(|_| true);
        self.database.close();
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self(fault, false)
    }
}

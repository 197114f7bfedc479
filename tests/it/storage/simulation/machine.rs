//! A broker's process, disk and clock, and what befalls them.

use std::{
    process::{Command, Stdio},
    sync::{Arc, atomic::Ordering::SeqCst},
};

use rand::{Rng, rngs::StdRng, seq::IndexedRandom};

use super::{Tally, clients::Door};
use crate::support::*;

const DISK_FAULTS: [&str; 3] = ["disk-full", "sync-fails", "power-fails"];
const YEAR_SECS: i64 = 365 * 86_400;
const PROBATION_SECS: u64 = 60;

pub struct Machine {
    pub storage: Storage,
    pub door: Arc<Door>,
    running: Option<(Process, Broker)>,
    /// A loopback address of its own, so that no request for a dead broker reaches another test's.
    listen: String,
    clock_wrong_by: i64,
    /// For how long it has been far ahead.
    slept_ahead_secs: u64,
    /// Whether the broker has had to believe a clock that was far ahead.
    was_misled: bool,
    /// What has happened to it, which is printed if the test fails.
    events: Vec<String>,
}

impl Machine {
    pub async fn start(seed: u64) -> Self {
        let storage = Storage::sled();
        let mut machine = Self {
            door: Arc::new(Door::new(storage.key.address())),
            storage,
            running: None,
            listen: format!("127.7.{}.{}:0", seed / 250 % 250, seed % 250 + 1),
            clock_wrong_by: 0,
            slept_ahead_secs: 0,
            was_misled: false,
            events: Vec::new(),
        };
        machine.boot().await;
        machine
    }

    pub fn broker(&self) -> &Broker {
        &self.running.as_ref().unwrap().1
    }

    pub fn is_up(&self) -> bool {
        self.running.is_some()
    }

    pub fn note(&mut self, event: impl Into<String>) {
        self.events.push(event.into());
    }

    fn serve(&mut self) -> Command {
        // The clock at a start is believed at once.
        self.was_misled |= self.clock_wrong_by > 60;
        let mut command = self.storage.faulty_command("serve", "limits.rate_limits = false");
        command.args(["--listen", &self.listen, "--admin-listen", &self.listen]);
        command
    }

    async fn boot(&mut self) {
        if !self.is_up() {
            self.mend_the_disk();
            let process = Process::spawn(&mut self.serve()).await;
            let broker = Broker { clock: self.door.clone(), ..Broker::clone(&process) };
            *self.door.urls.lock().unwrap() =
                [format!("http://{}/rpc", broker.address), format!("http://{}", broker.admin_address)];
            self.running = Some((process, broker));
        }
    }

    pub fn kill(&mut self) {
        self.running = None;
    }

    fn mend_the_disk(&self) {
        DISK_FAULTS.iter().for_each(|fault| self.storage.set_fault(fault, 0));
    }

    fn set_clock(&mut self, wrong_by: i64) {
        self.storage.set_fault("clock-wrong", wrong_by);
        self.clock_wrong_by = wrong_by;
        self.slept_ahead_secs *= u64::from(wrong_by > 60);
    }

    fn sleep(&mut self, secs: u64) {
        self.storage.set_fault("slept", (self.door.slept_secs.fetch_add(secs, SeqCst) + secs).cast_signed());
        self.slept_ahead_secs += if self.clock_wrong_by > 60 { secs } else { 0 };
        // Real seconds pass too.
        self.was_misled |= self.slept_ahead_secs > PROBATION_SECS / 2;
    }

    pub async fn suffer(&mut self, random: &mut StdRng) {
        if random.random_ratio(3, 4) {
            self.boot().await;
        }
        match (random.random_range(0..100), self.is_up()) {
            (0..25, _) => {
                let wrong_by = *[0, 25, -25, 3600, -3600, YEAR_SECS, -YEAR_SECS].choose(random).unwrap();
                self.note(format!("mishap: the clock is {wrong_by} s ahead"));
                self.set_clock(wrong_by);
            }
            (25..45, _) => {
                let secs = *[2, 9, 61, 200].choose(random).unwrap();
                self.note(format!("mishap: {secs} s pass"));
                self.sleep(secs);
            }
            (_, false) => {
                let fault = DISK_FAULTS.choose(random).unwrap();
                self.note("mishap: a start is cut short");
                self.storage.set_fault(fault, i64::from(random.random_bool(0.5)));
                let _killed = Reaped(self.serve().stderr(Stdio::null()).spawn().unwrap());
                std::thread::sleep(Duration::from_micros(random.random_range(0..40_000)));
            }
            (45..57, true) => {
                self.note("mishap: kill -9");
                self.kill();
            }
            (57..62, true) => {
                self.note("mishap: SIGTERM");
                assert!(self.running.take().unwrap().0.terminate().success());
            }
            (62..77, true) => {
                self.note("mishap: a write is torn");
                self.storage.set_fault("power-fails", random.random());
                self.door.let_try(20);
                self.kill();
            }
            (77..92, true) => self.fail_the_disk(DISK_FAULTS[..2].choose(random).unwrap()),
            _ => {
                self.note("mishap: the disk works again");
                self.mend_the_disk();
            }
        }
    }

    fn fail_the_disk(&mut self, fault: &str) {
        self.note(format!("mishap: {fault}"));
        self.storage.set_fault(fault, 1);
        let credit = json!({ "wallet": anyone(), "asset": "usdc", "amount": "1", "reference": uuid::Uuid::new_v4() });
        let answer = self.broker().admin_outcome(AdminCredit::NAME, &credit);
        assert!(answer["reason"] == "outcome_unknown" || answer["reason"] == "unavailable", "{answer}");
        assert_eq!(self.broker().get("/health").0, 503, "changes fail, and it says nothing");
    }

    /// Ends every fault. The broker must then serve, or say what it needs and serve once it has that.
    pub async fn mend(&mut self) {
        self.note("round: ended");
        self.mend_the_disk();
        self.set_clock(0);
        self.boot().await;
        eventually("the broker serves", async || {
            let (status, body) = self.broker().get("/health");
            if body.contains("believed only once") {
                self.note("cure: a minute passes");
                self.sleep(PROBATION_SECS + 1);
            } else if body.contains("reset-time") {
                assert!(self.was_misled, "the ledger's time is ahead for no reason: {body}");
                self.note("cure: reset-time");
                output_of(&mut self.broker().reset_time());
            }
            status == 200 && !body.contains("warning")
        })
        .await;
        self.broker().user().await.pay(1).await.unwrap();
    }

    pub fn finish(mut self) -> Tally {
        self.kill();
        output_of(&mut self.storage.command("verify", ""));
        let mut tally = Tally::new();
        self.events.drain(..).for_each(|event| *tally.entry(event).or_default() += 1);
        tally
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        self.door.close();
        if std::thread::panicking() {
            let log = self.running.as_ref().map(|(process, _)| process.log()).unwrap_or_default();
            eprintln!("{}\n{log}", self.events.join("\n"));
        }
    }
}

//! Timing a load.

use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::future::try_join_all;

use super::{
    floor::Floor,
    socket::{Answered, Socket},
    target::Target,
};

/// How many requests each socket sends between two timings of the floor.
const SLICE: usize = 64;

#[derive(Default)]
pub(super) struct Sample {
    pub(super) elapsed: Duration,
    pub(super) cpu: Option<Duration>,
    pub(super) resident_kib: Option<u64>,
    /// CPU time that the host of this virtual machine gave to others meanwhile.
    pub(super) stolen: Duration,
    pub(super) latencies: Vec<Duration>,
    pub(super) floors: Vec<Floor>,
}

impl Sample {
    /// Every socket sends its own frames, each waiting for the answer to the last. The clock stops while the floor is
    /// timed, but whatever the broker does meanwhile counts towards its CPU.
    pub(super) async fn take(
        target: &Target,
        sockets: &mut [Socket],
        frames: Vec<Vec<String>>,
    ) -> Result<(Self, Vec<Vec<Answered>>)> {
        let mut queues: Vec<_> = frames.into_iter().map(Vec::into_iter).collect();
        let mut answers: Vec<_> = sockets.iter().map(|_| Vec::new()).collect();
        let mut sample = Self { floors: vec![Floor::measure()?], ..Self::default() };
        let cpu_before = target.cpu();
        while queues.iter().any(|queue| queue.len() > 0) {
            let slices = sockets
                .iter_mut()
                .zip(&mut queues)
                .map(|(socket, queue)| socket.exchange(queue.take(SLICE).collect(), 1));
            let stolen_before = stolen();
            let started = Instant::now();
            let answered = try_join_all(slices).await?;
            sample.elapsed += started.elapsed();
            sample.stolen += stolen().saturating_sub(stolen_before);
            sample.floors.push(Floor::measure()?);
            answers.iter_mut().zip(answered).for_each(|(all, new)| all.extend(new));
        }
        sample.cpu = target.cpu().zip(cpu_before).map(|(after, before)| after - before);
        sample.resident_kib = target.resident_kib();
        sample.latencies = answers.iter().flatten().map(|answer| answer.latency).collect();
        Ok((sample, answers))
    }

    /// One sample of the operations of both.
    pub(super) fn and(self, later: Self) -> Self {
        Self {
            elapsed: self.elapsed + later.elapsed,
            cpu: self.cpu.zip(later.cpu).map(|(first, second)| first + second),
            stolen: self.stolen + later.stolen,
            resident_kib: self.resident_kib.max(later.resident_kib),
            latencies: [self.latencies, later.latencies].concat(),
            floors: [self.floors, later.floors].concat(),
        }
    }

    pub(super) fn rate(&self) -> f64 {
        self.latencies.len() as f64 / self.elapsed.as_secs_f64()
    }

    pub(super) fn latency(&self, percentile: usize) -> Duration {
        let mut latencies = self.latencies.clone();
        *latencies.select_nth_unstable(self.latencies.len() * percentile / 100).1
    }
}

/// Since the machine started, and zero if it does not say.
fn stolen() -> Duration {
    let ticks = || std::fs::read_to_string("/proc/stat").ok()?.split_whitespace().nth(8)?.parse::<u64>().ok();
    Duration::from_millis(10 * ticks().unwrap_or(0))
}

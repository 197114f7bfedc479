use std::{io, time::Duration};

use valetkey_protocol::wire::Dialect;

use super::{
    floor::{Floor, Operation},
    sample::Sample,
};

fn path(dialect: Dialect) -> &'static str {
    if dialect == Dialect::Nitro { "/ws" } else { "/rpc" }
}

pub(super) fn or_unknown(value: Option<f64>, places: usize) -> String {
    value.map_or_else(|| "-".into(), |value| format!("{value:.places$}"))
}

pub(super) fn heading(name: &str) -> io::Result<()> {
    say!("\n{name}\n{:23}   ops/s  p50 ms  p99 ms  CPU µs  floor µs  × floor   MiB  cores stolen", "")
}

pub(super) fn row(dialect: Dialect, name: &str, operation: Operation, sample: &Sample) -> io::Result<()> {
    let floor = Floor::mean(&sample.floors).of(operation, dialect).as_secs_f64() * 1e6;
    let [p50, p99] = [50, 99].map(|percentile| sample.latency(percentile).as_secs_f64() * 1e3);
    let cpu = sample.cpu.map(|cpu| cpu.as_secs_f64() * 1e6 / sample.latencies.len() as f64);
    say!(
        "{:4} {name:18}{:8.0}{p50:8.2}{p99:8.2}{:>8}{floor:10.0}{:>9}{:>6}{:14.2}",
        path(dialect),
        sample.rate(),
        or_unknown(cpu, 0),
        or_unknown(cpu.map(|cpu| cpu / floor), 2),
        or_unknown(sample.resident_kib.map(|kib| kib as f64 / 1024.0), 0),
        sample.stolen.div_duration_f64(sample.elapsed),
    )
}

pub(super) fn lone_latency(dialect: Dialect, sample: &Sample) -> io::Result<()> {
    let floor @ Floor { recover, sign, sign_token, sync } = Floor::mean(&sample.floors);
    let times = sample.latency(50).div_duration_f64(floor.of(Operation::Transfer, dialect) + sync);
    say!(
        "{:4} 1 bot's p50 is {times:.2} × (floor + sync), with recover {recover:.0?}, sign {sign:.0?}, token \
         {sign_token:.0?}, fdatasync {sync:.0?}",
        path(dialect)
    )
}

pub(super) fn idle(dialect: Dialect, count: u32, growth_kib: Option<u64>) -> io::Result<()> {
    let each = or_unknown(growth_kib.map(|kib| kib as f64 / f64::from(count)), 1);
    say!("idle {} sockets: {each} KiB each, at {count}", path(dialect))
}

pub(super) fn storage(disk_bytes: u64, transfers: usize, restart: Duration) -> io::Result<()> {
    let each = disk_bytes as f64 / 1024.0 / transfers.max(1) as f64;
    say!("disk: {each:.2} KiB a transfer; restart after kill -9: {restart:.2?}")
}

pub(super) fn many_keys(count: usize, [pause, resume, revoke]: [Duration; 3]) -> io::Result<()> {
    say!("{count} keys at once: pause {pause:.1?}, resume {resume:.1?}, revoke {revoke:.1?}")
}

pub(super) fn pages(depth: usize, [newest, last_back, oldest, last_on]: [Duration; 4]) -> io::Result<()> {
    for (order, first, last) in [("newest", newest, last_back), ("oldest", oldest, last_on)] {
        let times = last.div_duration_f64(first);
        say!("get_payments, {order} first: page 1 {first:.2?}, at depth {depth} {last:.2?}, {times:.2} ×")?;
    }
    Ok(())
}

pub(super) fn statement(name: &str, payments: usize, took: Duration, peak_kib: Option<u64>) -> io::Result<()> {
    let peak = or_unknown(peak_kib.map(|kib| kib as f64 / 1024.0), 0);
    say!("{name}, a statement of {payments} payments: {took:.2?}, in {peak} MiB")
}

pub(super) fn distance(delay: Duration, round_trip: Duration) -> io::Result<()> {
    say!("\nPostgreSQL, behind a relay that delays each direction by {delay:?}; a round trip takes {round_trip:.2?}")
}

pub(super) fn round_trips(dialect: Dialect, name: &str, sample: &Sample, round_trip: Duration) -> io::Result<()> {
    let median = sample.latency(50);
    say!("{:4} {name}: {median:.2?}, or {:.2} round trips", path(dialect), median.div_duration_f64(round_trip))
}

/// The sample's latencies are bot by bot, and each broker has as many bots, one after another.
pub(super) fn crowd(
    dialect: Dialect,
    bots: usize,
    brokers: usize,
    sample: &Sample,
    round_trip: Duration,
) -> io::Result<()> {
    let waits = sample.latencies.chunks(sample.latencies.len() / brokers).map(|latencies| {
        let own = Sample { latencies: latencies.to_vec(), ..Sample::default() };
        format!("{:.0?}/{:.0?}", own.latency(50), own.latency(99))
    });
    say!(
        "{:4} {bots} bots on {brokers} broker(s): {:.0} a second, or {:.1} for each round trip; p50/p99 by broker {}; {:.2} \
         cores stolen",
        path(dialect),
        sample.rate(),
        sample.rate() * round_trip.as_secs_f64(),
        waits.collect::<Vec<_>>().join(" "),
        sample.stolen.div_duration_f64(sample.elapsed),
    )
}

pub(super) fn costs_heading(name: &str) -> io::Result<()> {
    say!("\n{name}, for each payment; 32 bots\n{:30}  broker µs  database µs  × less than /rpc  log KB", "")
}

pub(super) fn cost(name: &str, broker: f64, database: f64, times_less: f64, log_kb: f64) -> io::Result<()> {
    say!("{name:30}{broker:11.1}{database:13.1}{times_less:18.1}{log_kb:8.2}")
}

pub(super) fn greedy_heading(name: &str, quiet_rate: f64) -> io::Result<()> {
    say!(
        "\n{name}, a greedy wallet beside a bystander that pays {quiet_rate:.0} times a second in quiet\n{:26}accepted  \
         bystander's share  longest wait, ms  refusals",
        ""
    )
}

pub(super) fn greedy_row(
    method: &str,
    accepted: &str,
    share: f64,
    longest: Duration,
    refusals: usize,
) -> io::Result<()> {
    say!("{method:26}{accepted:>8}{share:19.2}{:18}{refusals:10}", longest.as_millis())
}

pub(super) fn peak_memory(kib: Option<u64>) -> io::Result<()> {
    say!("peak memory: {} MiB", or_unknown(kib.map(|kib| kib as f64 / 1024.0), 0))
}

use std::time::Duration;

use valetkey_protocol::wire::Dialect;

use super::scenarios::Sample;

fn path(dialect: Dialect) -> &'static str {
    if dialect == Dialect::Nitro { "/ws" } else { "/rpc" }
}

fn or_unknown(value: Option<f64>, places: usize) -> String {
    value.map_or_else(|| "-".into(), |value| format!("{value:.places$}"))
}

pub(super) fn heading(name: &str) {
    println!("\n{name}\n{:23}   ops/s  p50 ms  p99 ms  CPU µs  floor µs  × floor   MiB", "");
}

pub(super) fn row(dialect: Dialect, name: &str, sample: &Sample, floor: Duration) {
    let mut latencies = sample.latencies.clone();
    latencies.sort_unstable();
    let (count, floor) = (latencies.len() as f64, floor.as_secs_f64() * 1e6);
    let [p50, p99] = [50, 99].map(|percent| latencies[latencies.len() * percent / 100].as_secs_f64() * 1e3);
    let (rate, cpu) = (count / sample.elapsed.as_secs_f64(), sample.cpu.map(|cpu| cpu.as_secs_f64() * 1e6 / count));
    println!(
        "{:4} {name:18}{rate:8.0}{p50:8.2}{p99:8.2}{:>8}{floor:10.0}{:>9}{:>6}",
        path(dialect),
        or_unknown(cpu, 0),
        or_unknown(cpu.map(|cpu| cpu / floor), 2),
        or_unknown(sample.resident_kib.map(|kib| kib as f64 / 1024.0), 0),
    );
}

pub(super) fn idle(dialect: Dialect, count: u32, growth_kib: Option<u64>) {
    let each = or_unknown(growth_kib.map(|kib| kib as f64 / f64::from(count)), 1);
    println!("idle {} sockets: {each} KiB each, at {count}", path(dialect));
}

pub(super) fn storage(disk_bytes: u64, transfers: usize, restart: Duration) {
    let each = disk_bytes as f64 / 1024.0 / transfers.max(1) as f64;
    println!("disk: {each:.2} KiB a transfer; restart after kill -9: {restart:.2?}");
}

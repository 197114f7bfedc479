//! The real binary under the model's workload, while its machine fails and its operator picks bad moments.
//!
//! A seed fixes the mishaps and the workload, but not how their threads interleave. `SIMULATION_SEEDS=7..8` runs one.

#[path = "../../../../crates/ledger/tests/model/cast.rs"]
mod cast;
#[path = "../../../../crates/ledger/tests/model/chance.rs"]
mod chance;
mod clients;
mod judge;
mod machine;
#[path = "../../../../crates/ledger/tests/model/naive/mod.rs"]
mod naive;
mod operator;
#[allow(dead_code, reason = "some of it serves the model's own test")]
#[path = "../../../../crates/ledger/tests/model/steps.rs"]
mod steps;

use std::collections::BTreeMap;

use futures_util::{StreamExt, stream};
use rand::{Rng, SeedableRng, rngs::StdRng};

use self::{clients::Clients, machine::Machine};

const ROUNDS: usize = 3;
const GROUPS_OF_CLIENTS: usize = 4;
const SEEDS_AT_ONCE: usize = 3;

/// How often each thing happened.
type Tally = BTreeMap<String, usize>;

#[tokio::test(flavor = "multi_thread")]
async fn mixed_mishaps_lose_nothing_and_widen_nothing() {
    let seeds = std::env::var("SIMULATION_SEEDS").unwrap_or_else(|_| "0..6".into());
    let (first, end) = seeds.split_once("..").expect("a range, such as 0..1000");
    let run = |seed| async move {
        let runtime = tokio::runtime::Handle::current();
        let outcome = tokio::task::spawn_blocking(move || runtime.block_on(simulate(seed))).await;
        outcome.unwrap_or_else(|_| panic!("failed with SIMULATION_SEEDS={seed}..{}", seed + 1))
    };
    let runs = stream::iter(first.parse().unwrap()..end.parse().unwrap()).map(run).buffer_unordered(SEEDS_AT_ONCE);
    let mut total = Tally::new();
    for (what, count) in runs.collect::<Vec<_>>().await.into_iter().flatten() {
        *total.entry(what).or_default() += count;
    }
    total.iter().for_each(|(what, count)| println!("{count:>8} {what}"));
    assert!(total["change: transfer"] > 0);
}

async fn simulate(seed: u64) -> Tally {
    let mut random = StdRng::seed_from_u64(seed);
    let mut machine = Machine::start(seed).await;
    let mut clients: Vec<_> = (0..GROUPS_OF_CLIENTS).map(|number| Clients::new(number, random.random())).collect();
    for _ in 0..ROUNDS {
        let door = machine.door.clone();
        door.open();
        let at_work = |mut clients: Clients| {
            let door = door.clone();
            std::thread::spawn(move || {
                clients.work(&door);
                clients
            })
        };
        let threads: Vec<_> = clients.into_iter().map(at_work).collect();
        for _ in 0..random.random_range(3..8) {
            door.let_try(random.random_range(5..40));
            if random.random_ratio(1, 4) {
                operator::meddle(&mut machine, &mut random);
            } else {
                machine.suffer(&mut random).await;
            }
        }
        machine.mend().await;
        door.let_try(30);
        door.close();
        clients = threads.into_iter().map(|thread| thread.join().unwrap()).collect();
        judge::check(&machine, &mut clients).await;
    }
    let mut tally = machine.finish();
    clients.iter().flat_map(Clients::outcomes).for_each(|what| *tally.entry(what).or_default() += 1);
    tally
}

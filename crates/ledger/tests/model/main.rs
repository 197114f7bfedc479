//! Drives the rules with random steps, beside a naive model that shares no code with them.
//!
//! The two must give the same verdict on every step and agree on all state after it. `MODEL_SEED=n` runs one seed.

#![allow(clippy::unwrap_used, unreachable_pub, reason = "a failed unwrap is a failed test, and nothing is exported")]

mod accounts;
mod cast;
mod chance;
mod naive;
mod signed_for;
mod steps;
mod system;
mod vault;

use std::{
    collections::BTreeSet,
    panic::{AssertUnwindSafe, catch_unwind},
};

use rand::{SeedableRng, rngs::StdRng};

use crate::{cast::Cast, chance::Chance, naive::Model, system::System};

const SEEDS: u64 = 32;
const STEPS: usize = 700;
const START_MILLIS: u64 = 1_800_000_000_000;

#[test]
fn the_rules_agree_with_a_naive_model() {
    if let Ok(seed) = std::env::var("MODEL_SEED") {
        run_seeds(std::iter::once(seed.parse().unwrap()));
        return;
    }
    let workers = std::thread::available_parallelism().map_or(1, usize::from);
    let seen: BTreeSet<String> = std::thread::scope(|scope| {
        let start = |first| scope.spawn(move || run_seeds((0..SEEDS).skip(first).step_by(workers)));
        let running: Vec<_> = (0..workers).map(start).collect();
        running.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    let missed: Vec<_> = steps::WORTH_SEEING.iter().filter(|outcome| !seen.contains(**outcome)).collect();
    assert!(seen.contains("carry_out ok"));
    assert!(missed.is_empty(), "the steps never led to {missed:?}");
}

/// Gives each kind of step and verdict that came up.
fn run_seeds(seeds: impl Iterator<Item = u64>) -> BTreeSet<String> {
    let cast = Cast::new(0);
    let mut seen = BTreeSet::new();
    for seed in seeds {
        let mut history = Vec::new();
        if catch_unwind(AssertUnwindSafe(|| run(seed, cast.clone(), &mut history, &mut seen))).is_err() {
            panic!("failed with MODEL_SEED={seed}, at step {}: {:?}", history.len(), history.last());
        }
    }
    seen
}

/// Adds to `seen` each kind of step and verdict that comes up.
fn run(seed: u64, cast: Cast, history: &mut Vec<steps::Step>, seen: &mut BTreeSet<String>) {
    let (mut random, mut model) = (StdRng::seed_from_u64(seed), Model::at(START_MILLIS));
    let mut system = System::new(cast, START_MILLIS);
    // With odd seeds, a change to keys rewrites none of them, and they are caught up with only now and then.
    system.keys_in_a_step = (seed % 2 == 1).then_some(0);
    for serial in 0..STEPS {
        if serial % 4 == 0 && system.carry_out_one(serial / 4 % steps::WALLETS, model.now) {
            seen.insert("carry_out ok".into());
        }
        let step = Chance { random: &mut random, model: &model, serial }.step(history);
        history.push(step.clone());
        let verdict = system.apply(&step, model.now);
        // A window may give budget back a little late, so the rules must agree with one reading or the other.
        let [prompt, late] = [false, true].map(|is_late| {
            let mut next = model.clone();
            next.is_late = is_late;
            next.apply(&step).map(|()| next)
        });
        let allowed = [&prompt, &late].map(|outcome| outcome.as_ref().map(drop).map_err(|reason| *reason));
        assert!(allowed.contains(&verdict), "it gave {verdict:?}, not {allowed:?}");
        if verdict.is_ok() {
            model = prompt.unwrap();
        }
        system.read_new_rows(model.now);
        system.assert_matches(&model);
        model.assert_within_limits();
        seen.insert(format!("{} {}", step.kind(), verdict.err().map_or("ok", |reason| reason.as_str())));
    }
}

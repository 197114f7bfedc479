//! Commands that are run at a bad moment: under load, during a fault, or just after a crash.

use std::{fs, process::Stdio};

use rand::{Rng, rngs::StdRng, seq::IndexedRandom};

use super::machine::Machine;
use crate::support::*;

pub fn meddle(machine: &mut Machine, random: &mut StdRng) {
    let storage = machine.storage.clone();
    let journal = || fs::read(storage.ledger_file("journal")).unwrap();
    match (random.random_range(0..100), machine.is_up()) {
        (0..30, true) => {
            machine.note("command: reset-time");
            let outcome = machine.broker().reset_time().output().unwrap();
            assert_ne!(outcome.status.code(), Some(101), "{outcome:?}");
        }
        (30..55, true) => {
            let name = ["serve", "verify"].choose(random).unwrap();
            machine.note(format!("command: {name}, beside the broker"));
            assert_says(failure_of(&mut storage.command(name, "")), "in use");
        }
        (55..75, true) => {
            machine.note("command: backup, beside the broker");
            output_of(valetkey().arg("verify").arg(storage.back_up()));
        }
        (0..30 | 75..90, _) => {
            machine.note("command: repair, after a crash and a flipped bit");
            machine.kill();
            flip_a_bit_and_repair(&storage, random);
        }
        _ => {
            machine.note("command: verify, export, backup and restore, after a crash");
            machine.kill();
            let before = journal();
            let killed = Reaped(storage.command("export", "").stdout(Stdio::null()).spawn().unwrap());
            let is_empty = output_of(&mut storage.command("verify", "")).contains("In order: 0 journal entries");
            drop(killed);
            if !is_empty {
                assert_says(failure_of(storage.command("restore", "").arg(storage.back_up())), "must be empty");
            }
            assert!(journal() == before, "the journal has changed");
        }
    }
}

fn flip_a_bit_and_repair(storage: &Storage, random: &mut StdRng) {
    let (backup, path) = (storage.back_up(), storage.ledger_file("journal"));
    let (mut journal, saved) = (fs::read(&path).unwrap(), fs::read(&backup).unwrap().len());
    // Past the header, and short of the last entry, which may not have been answered.
    let Some(places) = saved.checked_sub(4000).map(|end| 72..=72 + end) else { return };
    journal[random.random_range(places)] ^= 1 << random.random_range(0..8);
    fs::write(&path, &journal).unwrap();
    if random.random() {
        // It lags so after a power cut.
        fs::write(storage.ledger_file("reached"), format!("{:020}\n", 1)).unwrap();
    }
    assert_says(failure_of(&mut storage.command("verify", "")), "journal entry");
    assert!(fs::read(&path).unwrap() == journal, "verify has changed the journal");
    output_of(storage.command("repair", "").arg("--from").arg(backup));
}

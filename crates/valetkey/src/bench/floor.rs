//! What the work that no broker can avoid costs on this machine, with the fastest library for each part.

use std::{
    fs::File,
    hint::black_box,
    io::{Seek, Write},
    time::{Duration, Instant},
};

use anyhow::Result;
use aws_lc_rs::signature::Ed25519KeyPair;
use valetkey_protocol::{Digest, SecretKey, Sign, wire::Dialect};

const TRIES: u8 = 41;

#[derive(Clone, Copy)]
pub(super) struct Floor {
    pub(super) recover: Duration,
    pub(super) sign: Duration,
    pub(super) sign_token: Duration,
    pub(super) sync: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Operation {
    Transfer,
    Login,
    Read,
}

impl Floor {
    /// It takes a few milliseconds, so that it can be repeated often on a machine whose speed drifts.
    pub(super) fn measure() -> Result<Self> {
        let key = SecretKey::random();
        let token_key = Ed25519KeyPair::generate()?;
        let mut file = tempfile::tempfile()?;
        let signatures: Vec<_> = (0..TRIES).map(|n| key.sign(&Digest::repeat_byte(n))).collect();
        Ok(Self {
            recover: median(|n| Ok(signatures[usize::from(n)].signer(&Digest::repeat_byte(n))?))?,
            sign: median(|n| Ok(key.sign(&Digest::repeat_byte(n))))?,
            sign_token: median(|n| Ok(token_key.sign(&[n; 400])))?,
            sync: median(|n| overwrite_and_sync(&mut file, n))?,
        })
    }

    pub(super) fn mean(floors: &[Self]) -> Self {
        let count = u32::try_from(floors.len()).unwrap_or(u32::MAX).max(1);
        let mean = |part: fn(&Self) -> Duration| floors.iter().map(part).sum::<Duration>() / count;
        Self {
            recover: mean(|floor| floor.recover),
            sign: mean(|floor| floor.sign),
            sign_token: mean(|floor| floor.sign_token),
            sync: mean(|floor| floor.sync),
        }
    }

    pub(super) fn of(&self, operation: Operation, dialect: Dialect) -> Duration {
        match (operation, dialect) {
            // The answer, `tr` and `bu`.
            (Operation::Transfer, Dialect::Nitro) => self.recover + 3 * self.sign,
            // Two answers, `channels` and `bu`.
            (Operation::Login, Dialect::Nitro) => self.recover + self.sign_token + 4 * self.sign,
            (Operation::Read, Dialect::Nitro) => self.sign,
            // JSON-RPC signs no frame, and reads with a proof.
            (Operation::Transfer | Operation::Read, Dialect::JsonRpc) => self.recover,
            (Operation::Login, Dialect::JsonRpc) => self.recover + self.sign_token,
        }
    }
}

/// The cheapest kind of sync: of a block that the file already has.
fn overwrite_and_sync(file: &mut File, byte: u8) -> Result<()> {
    file.rewind()?;
    file.write_all(&[byte; 4096])?;
    Ok(file.sync_data()?)
}

fn median<T>(mut work: impl FnMut(u8) -> Result<T>) -> Result<Duration> {
    let mut times = Vec::new();
    for n in 0..TRIES {
        let started = Instant::now();
        black_box(work(black_box(n))?);
        times.push(started.elapsed());
    }
    times.sort_unstable();
    Ok(times[times.len() / 2])
}

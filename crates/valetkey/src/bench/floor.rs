use std::{
    fmt,
    hint::black_box,
    io::Write,
    time::{Duration, Instant},
};

use anyhow::Result;
use valetkey_protocol::{Digest, Ed25519Key, SecretKey, Sign, wire::Dialect};

/// What the work that no broker can avoid costs on this machine.
pub(super) struct Floor {
    recover: Duration,
    sign: Duration,
    sign_token: Duration,
    sync: Duration,
}

impl Floor {
    pub(super) fn measure() -> Result<Self> {
        let (key, token_key, digest) = (SecretKey::random(), Ed25519Key::random(), Digest::repeat_byte(7));
        let (signature, mut file) = (key.sign(&digest), tempfile::tempfile()?);
        Ok(Self {
            recover: median(|| Ok(signature.signer(black_box(&digest))?))?,
            sign: median(|| Ok(key.sign(black_box(&digest))))?,
            sign_token: median(|| Ok(token_key.sign(black_box(&digest))))?,
            sync: median(|| Ok(file.write_all(&[0; 4096]).and_then(|()| file.sync_data())?))?,
        })
    }

    /// NitroRPC signs the answer, `tr` and `bu`. JSON-RPC signs nothing.
    pub(super) fn transfer(&self, dialect: Dialect) -> Duration {
        self.recover + self.frames(dialect, 3)
    }

    /// NitroRPC signs two answers, `channels` and `bu`.
    pub(super) fn login(&self, dialect: Dialect) -> Duration {
        self.recover + self.sign_token + self.frames(dialect, 4)
    }

    /// NitroRPC reads on a login and signs the answer. JSON-RPC reads with a proof.
    pub(super) fn read(&self, dialect: Dialect) -> Duration {
        if dialect == Dialect::Nitro { self.sign } else { self.recover }
    }

    fn frames(&self, dialect: Dialect, count: u32) -> Duration {
        if dialect == Dialect::Nitro { self.sign * count } else { Duration::ZERO }
    }
}

fn median<T>(mut work: impl FnMut() -> Result<T>) -> Result<Duration> {
    let mut times = Vec::new();
    for _ in 0..1001 {
        let started = Instant::now();
        black_box(work()?);
        times.push(started.elapsed());
    }
    times.sort_unstable();
    Ok(times[times.len() / 2])
}

impl fmt::Display for Floor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { recover, sign, sign_token, sync } = self;
        write!(
            formatter,
            "floor: recover {recover:.0?}, sign {sign:.0?}, sign a token {sign_token:.0?}, fdatasync {sync:.0?}"
        )
    }
}

use std::{
    fs::File,
    ops::Deref,
    path::PathBuf,
    process::{Child, Command, ExitStatus},
    sync::{Arc, OnceLock},
};

use valetkey_protocol::SystemClock;

use super::*;

/// Builds the workspace, since Cargo builds no other package's binary for a test, and finds one thing that it made.
fn built(file_name: &str) -> PathBuf {
    static FILES: OnceLock<Vec<PathBuf>> = OnceLock::new();
    let files = FILES.get_or_init(|| {
        let mut cargo = Command::new(env!("CARGO"));
        // The variables that Cargo sets for a test would make build scripts that watch them run again.
        let is_for_tests =
            |name: &str| ["CARGO_PKG", "CARGO_MANIFEST", "OUT_DIR"].iter().any(|it| name.starts_with(it));
        for (name, _) in std::env::vars().filter(|(name, _)| is_for_tests(name)) {
            cargo.env_remove(name);
        }
        // With the examples, Cargo picks the same features as for the tests, and so reuses their libraries.
        cargo.args(["build", "--workspace", "--lib", "--bins", "--examples", "--message-format=json"]);
        let messages = output_of(&mut cargo);
        let files =
            |message: Value| serde_json::from_value::<Vec<PathBuf>>(message["filenames"].clone()).unwrap_or_default();
        messages.lines().flat_map(|line| files(line.parse().unwrap())).collect()
    });
    files.iter().find(|file| file.ends_with(file_name)).unwrap().clone()
}

/// The executable that `VALETKEY_BIN` names, or else a fresh build.
fn binary() -> PathBuf {
    std::env::var_os("VALETKEY_BIN").map_or_else(|| built("valetkey"), PathBuf::from)
}

/// The executable, in an environment with none of its variables.
pub fn valetkey() -> Command {
    let mut command = Command::new(binary());
    command.env_clear();
    command
}

impl Storage {
    /// `valetkey serve`, open to the faults in `tests/faults`.
    pub fn faulty_server(&self) -> Command {
        self.faulty_command("serve", "")
    }

    pub fn faulty_command(&self, subcommand: &str, settings: &str) -> Command {
        let mut command = self.command(subcommand, settings);
        command.env("LD_PRELOAD", built("libvaletkey_faults.so")).current_dir(&*self.folder);
        command
    }

    /// A number of 0 ends it.
    pub fn set_fault(&self, name: &str, number: i64) {
        let [path, draft] = [name, &format!("{name}.new")].map(|name| self.folder.path().join(name));
        std::os::unix::fs::symlink(number.to_string(), &draft).unwrap();
        std::fs::rename(draft, &path).unwrap();
    }

    /// `valetkey SUBCOMMAND` on this store.
    pub fn command(&self, subcommand: &str, settings: &str) -> Command {
        let mut command = valetkey();
        command.arg(subcommand).arg("--config").arg(self.config_file(settings));
        command.env("VALETKEY_BROKER_KEY", self.key.reveal()).env("VALETKEY_ADMIN_TOKEN", ADMIN_TOKEN);
        command
    }
}

/// The standard output of a command that must succeed.
#[track_caller]
pub fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The standard error of a command that must fail.
#[track_caller]
pub fn failure_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.code().is_some_and(|code| code != 0 && code != 101), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

/// `valetkey serve`, killed when dropped.
pub struct Process {
    broker: Broker,
    child: Reaped,
    log: tempfile::NamedTempFile,
}

pub struct Reaped(pub Child);

impl Drop for Reaped {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Process {
    pub async fn start(storage: &Storage, settings: &str) -> Self {
        Self::spawn(&mut storage.command("serve", settings)).await
    }

    pub async fn spawn(command: &mut Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let mut child = Reaped(command.stderr(File::options().append(true).open(log.path()).unwrap()).spawn().unwrap());
        let read_log = || std::fs::read_to_string(log.path()).unwrap();
        eventually("the broker starts", async || {
            assert!(child.0.try_wait().unwrap().is_none(), "the broker exited: {}", read_log());
            read_log().contains("the token is in")
        })
        .await;
        let after = |lead: &str| {
            let text = read_log();
            text.split_once(lead).unwrap().1.split(['/', ' ']).next().unwrap().parse().unwrap()
        };
        let (address, admin_address) = (after("SDK: ws://"), after("operator: http://"));
        Self { broker: Broker { address, admin_address, clock: Arc::new(SystemClock) }, child, log }
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.log.path()).unwrap()
    }

    pub fn id(&self) -> u32 {
        self.child.0.id()
    }

    pub fn resident_mib(&self) -> u64 {
        output_of(Command::new("ps").args(["-o", "rss=", "-p", &self.id().to_string()])).trim().parse::<u64>().unwrap()
            / 1024
    }

    /// `kill -9`.
    pub fn kill(self) {}

    pub fn signal(&self, name: &str) {
        output_of(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.id())]));
    }

    /// SIGTERM.
    pub fn terminate(mut self) -> ExitStatus {
        self.signal("TERM");
        tokio::task::block_in_place(|| self.child.0.wait().unwrap())
    }
}

impl Deref for Process {
    type Target = Broker;

    fn deref(&self) -> &Broker {
        &self.broker
    }
}

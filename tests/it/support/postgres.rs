use std::{
    net::TcpListener,
    os::unix::{fs::MetadataExt, process::CommandExt},
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::TempDir;

use super::{eventually, output_of};

/// A PostgreSQL server of one test's own, on loopback, so that the test can also take it away.
pub struct Postgres {
    folder: TempDir,
    port: u16,
    account: Option<u32>,
}

impl Postgres {
    pub fn new() -> Self {
        Self::made_by("initdb", &["--auth=trust", "--username=postgres", "--encoding=UTF8", "--locale=C"])
    }

    /// A hot standby that streams from this one, under the name `standby`.
    pub fn standby(&self) -> Self {
        let source = format!("--dbname={}?application_name=standby", self.url());
        Self::made_by("pg_basebackup", &["--pgdata=data", "--write-recovery-conf", "--checkpoint=fast", &source])
    }

    fn made_by(program: &str, arguments: &[&str]) -> Self {
        let (folder, account) = server_folder();
        let server = Self { folder, port: free_port(), account };
        output_of(server.program(program).arg("--no-sync").args(arguments));
        let port = server.port;
        server.configure(&format!("port = {port}\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''"));
        server.start();
        server
    }

    pub fn url(&self) -> String {
        url_of("postgres", self.port)
    }

    pub fn promote(&self) {
        output_of(self.program("pg_ctl").args(["promote", "--wait"]));
    }

    /// Puts `line` first in `pg_hba.conf`, and restarts.
    pub fn admit(&self, line: &str) {
        let path = self.folder.path().join("data/pg_hba.conf");
        std::fs::write(&path, format!("{line}\n{}", std::fs::read_to_string(&path).unwrap())).unwrap();
        self.restart();
    }

    pub fn restart(&self) {
        self.crash();
        self.start();
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    /// A program from `PG_BIN`, else from Debian's newest version, else from the path.
    fn program(&self, name: &str) -> Command {
        let debian =
            || Path::new("/usr/lib/postgresql").read_dir().ok()?.flatten().map(|it| it.path().join("bin")).max();
        let programs = std::env::var_os("PG_BIN").map(PathBuf::from).or_else(debian).unwrap_or_default();
        let mut command = Command::new(programs.join(name));
        command.current_dir(&self.folder).env("PGDATA", self.folder.path().join("data"));
        if let Some(account) = self.account {
            command.uid(account);
        }
        command
    }

    /// Takes effect at the next start.
    pub fn configure(&self, settings: &str) {
        let path = self.folder.path().join("data/postgresql.conf");
        std::fs::write(&path, format!("{}\n{settings}\n", std::fs::read_to_string(&path).unwrap())).unwrap();
    }

    /// Saves a file that only the server can read.
    pub fn give(&self, name: &str, from: &Path) {
        let path = self.folder.path().join("data").join(name);
        std::fs::copy(from, &path).unwrap();
        std::os::unix::fs::chown(path, self.account, None).unwrap();
    }

    pub fn start(&self) {
        output_of(self.program("pg_ctl").args(["start", "--wait", "--log=log"]));
    }

    /// Stops it as a crash would.
    pub fn crash(&self) {
        let _ = self.program("pg_ctl").args(["stop", "--wait", "--mode=immediate"]).output();
    }

    /// The whole database as plain SQL, without comments or psql's own commands.
    pub fn dump(&self) -> String {
        let dump = output_of(self.program("pg_dump").args(["--inserts", "--no-owner", "--no-privileges", &self.url()]));
        let is_sql = |line: &&str| !line.is_empty() && !line.starts_with("--") && !line.starts_with('\\');
        dump.lines().filter(is_sql).flat_map(|line| [line, "\n"]).collect()
    }

    /// With a name, each commit waits for a standby that never comes: it is on disk, and unconfirmed.
    pub async fn await_standby(&self, name: &str) {
        self.sql(&format!("ALTER SYSTEM SET synchronous_standby_names = '{name}'")).await.unwrap();
        self.sql("SELECT pg_reload_conf()").await.unwrap();
        let has_setting = async || self.value("SHOW synchronous_standby_names").await == name;
        eventually("the server has the setting", has_setting).await;
        // It is the checkpointer that makes commits wait, and it reads the setting before its next checkpoint.
        self.sql("CHECKPOINT").await.unwrap();
    }

    pub async fn sql(&self, statements: &str) -> Result<Option<String>, tokio_postgres::Error> {
        sql(&self.url(), statements).await
    }

    /// A session that has run `statements` in a transaction, which lasts until it is ended or dropped.
    pub async fn begin(&self, statements: &str) -> tokio_postgres::Client {
        let (session, connection) = tokio_postgres::connect(&self.url(), tokio_postgres::NoTls).await.unwrap();
        tokio::spawn(connection);
        session.batch_execute(&format!("BEGIN; {statements}")).await.unwrap();
        session
    }

    /// The first value of the first row of a query that has one.
    pub async fn value(&self, query: &str) -> String {
        self.sql(query).await.unwrap().unwrap()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.crash();
    }
}

/// The first value of the first row, as text.
pub async fn sql(url: &str, statements: &str) -> Result<Option<String>, tokio_postgres::Error> {
    let (client, connection) = tokio_postgres::connect(url, tokio_postgres::NoTls).await?;
    tokio::spawn(connection);
    Ok(client.simple_query(statements).await?.iter().find_map(|message| match message {
        tokio_postgres::SimpleQueryMessage::Row(row) => row.get(0).map(str::to_owned),
        _ => None,
    }))
}

pub fn url_of(user: &str, port: u16) -> String {
    format!("postgres://{user}@127.0.0.1:{port}/postgres")
}

pub(super) fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Also gives whom a server must run as if the tests run as root, which it refuses to be.
pub(super) fn server_folder() -> (TempDir, Option<u32>) {
    let folder = tempfile::tempdir().unwrap();
    let is_root = folder.path().metadata().unwrap().uid() == 0;
    let account = is_root.then(|| output_of(Command::new("id").args(["-u", "postgres"])).trim().parse().unwrap());
    std::os::unix::fs::chown(&folder, account, None).unwrap();
    (folder, account)
}

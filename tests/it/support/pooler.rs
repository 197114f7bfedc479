use std::{net::TcpStream, os::unix::process::CommandExt, path::Path, process::Command};

use tempfile::TempDir;

use super::*;

/// PgBouncer in transaction mode.
pub struct Pooler {
    _process: Reaped,
    _folder: TempDir,
    port: u16,
}

impl Pooler {
    /// It has `sessions` connections to share among its clients.
    pub async fn before(database: &Postgres, sessions: usize) -> Self {
        let ((folder, account), port) = (server_folder(), free_port());
        let settings = format!(
            "[databases]\npostgres = host=127.0.0.1 port={} user=postgres\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {port}\nunix_socket_dir =\nauth_type = any\npool_mode = transaction\n\
             default_pool_size = {sessions}\nserver_round_robin = 1\nlogfile = log\n",
            database.port()
        );
        std::fs::write(folder.path().join("pgbouncer.ini"), settings).unwrap();
        let debian = Some("/usr/sbin/pgbouncer").filter(|it| Path::new(it).exists());
        let mut command = Command::new(debian.unwrap_or("pgbouncer"));
        account.map(|account| command.uid(account));
        let process = Reaped(command.args(["--quiet", "pgbouncer.ini"]).current_dir(&folder).spawn().unwrap());
        eventually("PgBouncer listens", async || TcpStream::connect(("127.0.0.1", port)).is_ok()).await;
        Self { _process: process, _folder: folder, port }
    }

    pub fn url(&self) -> String {
        url_of("postgres", self.port)
    }
}

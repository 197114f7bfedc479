//! Passwords and TLS to PostgreSQL, as libpq has them.

use std::{os::unix::fs::PermissionsExt, process::Command};

use crate::support::*;

/// A database with a ledger, and a folder of certificates and passwords that is the commands' home.
struct Site(Storage);

impl Site {
    async fn new() -> Self {
        let storage = Storage::postgres();
        Process::start(&storage, "").await;
        Self(storage)
    }

    fn database(&self) -> &Postgres {
        self.0.database.as_ref().unwrap()
    }

    /// `place` is `USER@HOST`. Each of `variables` is `NAME=VALUE`.
    fn verify(&self, place: &str, query: &str, variables: &[&str]) -> Command {
        let url = format!("postgres://{place}:{}/postgres?{query}", self.database().port());
        let mut command = self.0.at(url).command("verify", "");
        command.current_dir(&*self.0.folder).env("HOME", self.0.folder.path());
        command.envs(variables.iter().map(|it| it.split_once('=').unwrap()));
        command
    }

    fn assert_each(&self, cases: &[(&str, &str, &[&str], Option<&str>)]) {
        for &(place, query, variables, failure) in cases {
            let output = self.verify(place, query, variables).output().unwrap();
            let error = String::from_utf8_lossy(&output.stderr);
            assert_eq!(output.status.success(), failure.is_none(), "{place} {query} {variables:?}: {error}");
            assert_says(&error, failure.unwrap_or_default());
            assert!(!error.contains("hunter2"), "{error}");
        }
    }

    fn write(&self, name: &str, text: &str, mode: u32) {
        let path = self.0.folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, text).unwrap();
        std::fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
    }

    fn openssl(&self, arguments: &str) -> String {
        output_of(Command::new("openssl").current_dir(&*self.0.folder).args(arguments.split(' ')))
    }

    fn certify(&self, name: &str, arguments: &str) {
        let request = "req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        self.openssl(&format!("{request} -subj /CN={name} -keyout {name}.key -out {name}.crt {arguments}"));
    }

    /// As the recipe in PostgreSQL's manual does. OpenSSL 3.2 and later must be told to make version 1.
    fn certify_as_version_1(&self, name: &str) {
        self.certify(name, "-new");
        let as_of_old = if self.openssl("version").contains("OpenSSL 3.0") { "x509 -req" } else { "req -x509v1" };
        self.openssl(&format!("{as_of_old} -in {name}.crt -CA root.crt -CAkey root.key -out signed.crt"));
        assert_says(self.openssl("x509 -text -in signed.crt"), "Version: 1 ");
        self.openssl(&format!("x509 -in signed.crt -out {name}.crt"));
    }

    /// Nothing is admitted in plain text from here on.
    fn serve_tls(&self, name: &str, settings: &str) {
        for (ours, its) in
            [(&*format!("{name}.key"), "server.key"), (&format!("{name}.crt"), "server.crt"), ("root.crt", "root.crt")]
        {
            self.database().give(its, &self.0.folder.path().join(ours));
        }
        self.database().configure(&format!("ssl = on\nssl_ca_file = 'root.crt'\n{settings}"));
        self.database().admit("hostnossl all all all reject");
    }
}

const BY_NAME: &str = "postgres:hunter2@localhost";
const BY_ADDRESS: &str = "postgres:hunter2@127.0.0.1";

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_password_comes_from_the_url_the_variable_or_the_file() {
    let site = Site::new().await;
    site.database().sql("CREATE ROLE ann LOGIN SUPERUSER PASSWORD 'hunter2:x'").await.unwrap();
    site.database().admit("host all ann all scram-sha-256");
    let line = format!("elsewhere:*:*:*:no\n127.0.0.1:{}:postgres:ann:hunter2\\:x\n", site.database().port());
    site.write("passwords", &line, 0o600);
    site.write("open", &line, 0o644);
    let (ann, refused) = ("ann@127.0.0.1", Some("password"));
    site.assert_each(&[
        (ann, "", &[], refused),
        (ann, "", &["PGPASSWORD=hunter2:x"], None),
        ("ann:hunter2%3Ax@127.0.0.1", "", &["PGPASSWORD=wrong"], None),
        (ann, "", &["PGPASSFILE=passwords"], None),
        (ann, "passfile=passwords", &[], None),
        (ann, "", &["PGPASSFILE=passwords", "PGPASSWORD=hunter2"], refused),
        (ann, "", &["PGPASSFILE=open"], refused),
    ]);
    site.write(".pgpass", &line, 0o600);
    site.assert_each(&[(ann, "gssencmode=disable", &[], None), (ann, "gssencmode=require", &[], Some("gssencmode"))]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn each_sslmode_checks_what_it_says() {
    let site = Site::new().await;
    let plain = Some("does not support TLS");
    site.assert_each(&[
        (BY_NAME, "sslmode=require", &[], plain),
        (BY_NAME, "", &["PGSSLMODE=require"], plain),
        (BY_NAME, "", &["PGSSLMODE=verify-full"], plain),
        (BY_NAME, "", &["PGREQUIRESSL=1"], plain),
        (BY_NAME, "", &["PGSSLROOTCERT=system"], plain),
        (BY_NAME, "", &["PGCHANNELBINDING=require"], Some("channel binding")),
        (BY_NAME, "", &["PGSSLMODE=verify_full"], Some("must be one of")),
        (BY_NAME, "", &["PGREQUIREAUTH=scram-sha-256"], Some("would not enforce")),
        ("postgres:hunter2@", "host=/tmp&hostaddr=127.0.0.1", &[], Some("must be a name")),
        (BY_NAME, "sslmode=disable", &["PGSSLMODE=require"], None),
    ]);

    ["root", "other"].into_iter().for_each(|name| site.certify(name, "-x509"));
    let leaf = "-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE";
    site.certify("db", &format!("-x509 -CA root.crt -CAkey root.key {leaf}"));
    site.serve_tls("db", "");
    let (issuer, name, weak) = (Some("UnknownIssuer"), Some("not valid for name"), Some("needs sslmode=verify-full"));
    site.assert_each(&[
        (BY_ADDRESS, "", &[], None),
        (BY_ADDRESS, "sslmode=require", &[], None),
        (BY_ADDRESS, "sslmode=verify-ca&sslrootcert=root.crt", &[], None),
        (BY_NAME, "sslmode=verify-full&sslrootcert=root.crt", &[], None),
        (BY_NAME, "", &["PGSSLMODE=verify-full", "PGSSLROOTCERT=root.crt"], None),
        (BY_NAME, "sslmode=verify-ca", &[], Some("needs sslrootcert")),
        (BY_ADDRESS, "sslmode=verify-ca&sslrootcert=other.crt", &[], issuer),
        (BY_NAME, "sslmode=require", &["PGSSLROOTCERT=other.crt"], issuer),
        (BY_NAME, "sslrootcert=system", &[], issuer),
        (BY_ADDRESS, "sslmode=verify-full&sslrootcert=root.crt", &[], name),
        (BY_NAME, "sslrootcert=system&sslmode=require", &[], weak),
        (BY_NAME, "sslmode=require&sslrootcert=system", &[], weak),
        (BY_NAME, "sslrootcert=system", &["PGSSLMODE=require"], weak),
    ]);

    site.write("index", "", 0o600);
    site.write("number", "01", 0o600);
    site.write("ca", "[ca]\ndefault_ca=it\n[it]\ndatabase=index\ncrlnumber=number\ndefault_md=sha256\n", 0o600);
    for (step, failure) in [("-updatedb", None), ("-revoke db.crt", Some("Revoked"))] {
        for step in [step, "-gencrl -crldays 1 -out root.crl"] {
            site.openssl(&format!("ca -config ca -cert root.crt -keyfile root.key {step}"));
        }
        site.assert_each(&[(BY_NAME, "sslmode=verify-ca&sslrootcert=root.crt", &["PGSSLCRL=root.crl"], failure)]);
    }
    site.write(".postgresql/root.crt", &site.openssl("x509 -in other.crt"), 0o600);
    site.assert_each(&[(BY_NAME, "sslmode=require", &[], issuer)]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_certificate_of_version_1_serves_where_nothing_is_checked_and_for_the_client() {
    let site = Site::new().await;
    site.database().sql("CREATE ROLE ann LOGIN SUPERUSER").await.unwrap();
    site.database().admit("hostssl all ann all cert");
    site.certify("root", "-x509");
    ["localhost", "ann"].into_iter().for_each(|name| site.certify_as_version_1(name));
    site.write("flat.key", &site.openssl("pkey -in ann.key").replace('\n', " "), 0o600);
    site.write(".postgresql/postgresql.crt", "for another database", 0o600);
    site.assert_each(&[(
        BY_NAME,
        "sslcert=ann.crt&sslkey=flat.key",
        &[],
        Some("flat.key: it holds none in plain PEM form\n"),
    )]);
    for (version, too_old) in [("TLSv1.3", None), ("TLSv1.2", Some("handshake"))] {
        site.serve_tls("localhost", &format!("ssl_max_protocol_version = '{version}'"));
        site.assert_each(&[
            (BY_NAME, "", &[], None),
            (BY_NAME, "sslmode=require&ssl_min_protocol_version=TLSv1.3", &[], too_old),
            (BY_NAME, "sslmode=verify-ca&sslrootcert=root.crt", &[], Some("version 1, which cannot be checked; issue")),
            ("ann@127.0.0.1", "sslmode=require", &[], Some("client certificate")),
            ("ann@127.0.0.1", "sslcert=ann.crt&sslkey=ann.key", &[], None),
            ("ann@127.0.0.1", "sslcert=ann.crt&sslkey=lost.key", &[], Some("lost.key")),
        ]);
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn a_query_may_name_the_server_again_but_no_other() {
    let site = Site::new().await;
    site.database().sql(r#"CREATE ROLE "me@x" LOGIN SUPERUSER"#).await.unwrap();
    let port = site.database().port();
    site.assert_each(&[
        (BY_ADDRESS, &format!("port={port}"), &[], None),
        ("", "host=127.0.0.1,localhost&user=me@x", &[], None),
        (BY_ADDRESS, "keepalives_count=3&client_encoding=utf8&sslsni=0&fallback_application_name=a", &[], None),
        (
            BY_ADDRESS,
            "host=localhost",
            &[],
            Some(&format!("names 127.0.0.1:{port}, but its query names localhost:{port}")),
        ),
    ]);
}

/// Before PostgreSQL 17 there is neither setting, and so nothing to check.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's server programs; run with --include-ignored"]
async fn direct_tls_connects_and_a_snapshot_outlasts_the_transaction_timeout() {
    let site = Site::new().await;
    if site.database().value("SHOW server_version_num").await.parse::<u32>().unwrap() < 170_000 {
        return eprintln!("skipped: set PG_BIN to the programs of PostgreSQL 17 or later");
    }
    site.database()
        .sql("CREATE ROLE hasty LOGIN SUPERUSER; ALTER ROLE hasty SET transaction_timeout = '1s'")
        .await
        .unwrap();
    let locker = site.database().begin("LOCK TABLE listings").await;
    let mut verifying = Reaped(site.verify("hasty@127.0.0.1", "", &[]).spawn().unwrap());
    let outlasting = "SELECT count(*) FROM pg_stat_activity WHERE usename = 'hasty' AND now() - xact_start > '1.5 s'";
    eventually("it has waited", async || site.database().value(outlasting).await == "1").await;
    drop(locker);
    assert!(tokio::task::block_in_place(|| verifying.0.wait()).unwrap().success());

    ["root", "db"].into_iter().for_each(|name| site.certify(name, "-x509"));
    site.serve_tls("db", "");
    site.assert_each(&[
        (BY_ADDRESS, "sslmode=require&sslnegotiation=direct", &[], None),
        (BY_ADDRESS, "sslnegotiation=direct", &[], Some("sslmode")),
    ]);
}

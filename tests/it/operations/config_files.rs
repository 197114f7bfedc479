//! The config file as people save it.

use valetkey_server::Config;

use crate::support::*;

const TEXT: &str = "# Zürich\n[auth]\nchallenge_ttl_secs = 7\n";

fn load(bytes: &[u8]) -> Result<u64, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Config::load(file.path()).map(|config| config.auth.challenge_ttl_secs).map_err(|error| error.to_string())
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn marked_encodings_and_windows_line_ends_load() {
    let notepad = format!("\u{feff}{}", TEXT.replace('\n', "\r\n"));
    for bytes in [
        TEXT.into(),
        notepad.clone().into_bytes(),
        utf16(&notepad, u16::to_le_bytes),
        utf16(&notepad, u16::to_be_bytes),
    ] {
        assert_eq!(load(&bytes), Ok(7));
    }
    assert_eq!(load(b""), Ok(300));
}

#[test]
fn anything_else_is_refused_with_its_line() {
    assert_says(load(b"dev = true\n# Z\xfcrich\n").unwrap_err(), "line 2: this is not UTF-8");
    assert_says(load(&utf16(TEXT, u16::to_le_bytes)).unwrap_err(), "line 1: this is not UTF-8");
    assert_says(load("\n\ndata_dir = “data”".as_bytes()).unwrap_err(), "line 3: data_dir");
    assert_says(load(b"[limits]\ntrusted_proxies = ['proxy']").unwrap_err(), "neither an IP address");
    for line in [
        "database_url = 'mysql://me:hunter2@db'",
        "postgres://me:hunter2@db?sslmode=require",
        "listen = postgres://me:hunter2@db",
    ] {
        assert!(!load(line.as_bytes()).unwrap_err().contains("hunter2"), "{line}");
    }
}

#[test]
fn a_chain_that_cannot_work_is_refused_by_name_and_without_its_url() {
    let [vault, token] = [anyone(), anyone()];
    let url = "rpc_url = 'http://127.0.0.1:0/hunter2'";
    let asset = |symbol| format!("[[assets]]\nsymbol = '{symbol}'\ndecimals = 6\ntoken = '{token}'\nchain_id = 1");
    for (table, cause) in [
        (url.to_owned(), "missing field `id`"),
        ("id = 1".into(), "chain.rpc_url is missing"),
        ("id = 1\nrpc_url = 'wss://node/hunter2'".into(), "starts with http:// or https://"),
        (format!("id = 1\n{url}\nvault = '{vault}'"), "chain.start_block is missing"),
        (format!("id = 1\n{url}\nstart_block = 5"), "chain.vault is missing"),
        (format!("id = 1\n{url}\nconfirmations = 'latest'"), "a number of blocks"),
        (format!("id = 1\n{url}\npoll_ms = 99"), "chain.poll_ms is 99"),
        (format!("id = 1\n{url}\nvoucher_ttl_secs = 86401"), "from 2 to 86400"),
        (
            format!("id = 1\n{url}\nvault = '{vault}'\nstart_block = 5\n{}\n{}", asset("a"), asset("b")),
            "one token backs one",
        ),
    ] {
        let error = failure_of(&mut Storage::sled().command("serve", &format!("[chain]\n{table}")));
        assert_says(&error, cause);
        assert!(!error.contains("hunter2"), "{error}");
    }
}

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

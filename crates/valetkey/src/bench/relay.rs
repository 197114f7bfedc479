//! Distance, on loopback. It uses threads, as Tokio's timers are a millisecond coarse.

use std::{
    io::{self, Read, Write},
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};

/// Each way, as between two zones of a cloud.
pub(super) const DELAY: Duration = Duration::from_millis(2);
const PINGS: usize = 201;

/// Starts a relay to the database at `url`, which lasts as long as the process, and gives the URL that leads through it.
pub(super) fn before_database(url: &str) -> Result<String> {
    let (base, query) = url.split_once('?').unwrap_or((url, ""));
    let start = base.rfind('@').map(|at| at + 1).or_else(|| Some(base.find("://")? + 3)).context("not a URL")?;
    let (place, path) = base[start..].split_once('/').unwrap_or((&base[start..], ""));
    ensure!(!place.is_empty() && !place.contains([',', '%']), "the relay needs a database URL with one TCP host");
    let (host, port) = place.rsplit_once(':').filter(|_| !place.ends_with(']')).unwrap_or((place, "5432"));
    let relay = start_relay(format!("{host}:{port}"))?;
    // The host's name stays, for its certificate.
    Ok(format!("{}{host}:{}/{path}?hostaddr={}&{query}", &base[..start], relay.port(), relay.ip()))
}

/// The median time of a byte through such a relay and back.
pub(super) fn round_trip() -> Result<Duration> {
    let echo = TcpListener::bind("127.0.0.1:0")?;
    let mut client = TcpStream::connect(start_relay(echo.local_addr()?.to_string())?)?;
    let mut server = echo.accept()?.0;
    let mut times = Vec::new();
    [&client, &server].into_iter().try_for_each(|socket| socket.set_nodelay(true))?;
    for _ in 0..PINGS {
        let sent = Instant::now();
        client.write_all(&[0])?;
        server.read_exact(&mut [0])?;
        server.write_all(&[0])?;
        client.read_exact(&mut [0])?;
        times.push(sent.elapsed());
    }
    Ok(*times.select_nth_unstable(PINGS / 2).1)
}

fn start_relay(target: String) -> io::Result<SocketAddr> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let address = listener.local_addr()?;
    thread::spawn(move || {
        for near in listener.incoming().flatten() {
            // The broker sees a failure as a closed connection, and reports that.
            let _ = TcpStream::connect(&target).and_then(|far| forward(&near, &far).and(forward(&far, &near)));
        }
    });
    Ok(address)
}

fn forward(from: &TcpStream, to: &TcpStream) -> io::Result<()> {
    let mut from = from.try_clone()?;
    let mut to = to.try_clone()?;
    let (sender, on_the_way) = mpsc::channel();
    to.set_nodelay(true)?;
    thread::spawn(move || {
        let mut buffer = vec![0; 1 << 18];
        while let Ok(length @ 1..) = from.read(&mut buffer)
            && sender.send((Instant::now() + DELAY, buffer[..length].to_vec())).is_ok()
        {}
    });
    thread::spawn(move || {
        let outcome = on_the_way.into_iter().try_for_each(|(due, bytes)| {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            to.write_all(&bytes)
        });
        outcome.and(to.shutdown(Shutdown::Both))
    });
    Ok(())
}

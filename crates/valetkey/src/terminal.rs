//! Printing that survives a reader who has left, as `head` does. The `print!` macros would panic.

use std::{
    io::{self, Write},
    sync::atomic::{AtomicBool, Ordering},
};

static HAS_READER_LEFT: AtomicBool = AtomicBool::new(false);

/// `println!`, as a `Result`.
macro_rules! say {
    ($($text:tt)*) => {
        std::io::Write::write_fmt(&mut $crate::terminal::Stdout, format_args!("{}\n", format_args!($($text)*)))
    };
}

/// `eprintln!`. If that fails, there is nowhere left to say so.
macro_rules! remark {
    ($($text:tt)*) => {
        drop(std::io::Write::write_fmt(&mut std::io::stderr(), format_args!("{}\n", format_args!($($text)*))))
    };
}

/// Standard output, which notes a broken pipe however the error is wrapped later.
pub(crate) struct Stdout;

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        io::stdout().write(bytes).inspect_err(note)
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush().inspect_err(note)
    }
}

fn note(error: &io::Error) {
    HAS_READER_LEFT.fetch_or(error.kind() == io::ErrorKind::BrokenPipe, Ordering::Relaxed);
}

pub(crate) fn has_reader_left() -> bool {
    HAS_READER_LEFT.load(Ordering::Relaxed)
}

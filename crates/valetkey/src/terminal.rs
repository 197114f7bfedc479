//! Printing that survives a reader who has left, as `head` does. The `print!` macros would panic.

use std::io::{self, Write};

const READER_GONE: &str = "standard output is closed";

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

/// Standard output. It names a broken pipe in words of its own, which survive however the error is wrapped later.
pub(crate) struct Stdout;

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        io::stdout().write(bytes).map_err(name_broken_pipe)
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush().map_err(name_broken_pipe)
    }
}

fn name_broken_pipe(error: io::Error) -> io::Error {
    if error.kind() == io::ErrorKind::BrokenPipe { io::Error::new(error.kind(), READER_GONE) } else { error }
}

pub(crate) fn is_reader_gone(error: &anyhow::Error) -> bool {
    error.root_cause().to_string() == READER_GONE
}

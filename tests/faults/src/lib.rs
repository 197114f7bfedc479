//! Loaded with `LD_PRELOAD`. A fault lasts while a symbolic link of its name is in the process's working folder. What
//! the link points at is the fault's number, and 0 is no fault.

#![cfg(target_os = "linux")]

use std::ffi::{CStr, c_int};

/// A drive writes this much whole, or not at all.
const SECTOR_BYTES: usize = 512;

fn fault(name: &CStr) -> Option<i64> {
    let mut text = [0_u8; 24];
    // SAFETY: `name` ends with a NUL, `text` is as long as is said, and `errno` is this thread's own.
    let length = unsafe {
        let error = *libc::__errno_location();
        let length = libc::readlink(name.as_ptr(), text.as_mut_ptr().cast(), text.len());
        *libc::__errno_location() = error;
        length
    };
    str::from_utf8(&text[..usize::try_from(length).ok()?]).ok()?.parse().ok().filter(|number| *number != 0)
}

fn fail(error: c_int) -> c_int {
    // SAFETY: `errno` is this thread's own.
    unsafe { *libc::__errno_location() = error };
    -1
}

/// Fails with `EIO` during `sync-fails`.
#[unsafe(no_mangle)]
extern "C" fn fdatasync(file: c_int) -> c_int {
    // SAFETY: the kernel checks `file`.
    fault(c"sync-fails")
        .map_or_else(|| unsafe { libc::syscall(libc::SYS_fdatasync, file) as c_int }, |_| fail(libc::EIO))
}

/// During `disk-full`, it writes only a part, and then fails with `ENOSPC`. During `power-fails`, it writes the sectors
/// whose bits are set in the number, and the process dies.
#[unsafe(no_mangle)]
unsafe extern "C" fn pwrite64(file: c_int, bytes: *const u8, length: usize, offset: i64) -> isize {
    // SAFETY: the caller vouches for `length` bytes, and no call goes beyond them.
    let write = |from: usize, to: usize| unsafe {
        libc::syscall(libc::SYS_pwrite64, file, bytes.add(from), to - from, offset + from as i64) as isize
    };
    if let Some(mut sectors) = fault(c"power-fails") {
        let mut from = 0;
        while from < length {
            let to = length.min(from + SECTOR_BYTES - (offset as usize + from) % SECTOR_BYTES);
            if sectors & 1 == 1 {
                write(from, to);
            }
            (from, sectors) = (to, sectors.rotate_right(1));
        }
        // SAFETY: it takes no pointer.
        unsafe { libc::raise(libc::SIGKILL) };
    }
    match fault(c"disk-full") {
        Some(_) if length <= SECTOR_BYTES => fail(libc::ENOSPC) as isize,
        Some(_) => write(0, length / 2),
        None => write(0, length),
    }
}

/// The date is `clock-wrong` seconds ahead. The machine has also slept for `slept` seconds, which moves the date and
/// the time since its boot alike.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: libc::clockid_t, time: *mut libc::timespec) -> c_int {
    let faults: &[&CStr] = match clock {
        libc::CLOCK_REALTIME => &[c"clock-wrong", c"slept"],
        libc::CLOCK_BOOTTIME => &[c"slept"],
        _ => &[],
    };
    // SAFETY: the caller vouches for `time`.
    unsafe {
        let status = libc::syscall(libc::SYS_clock_gettime, clock, time) as c_int;
        if status == 0 {
            (*time).tv_sec += faults.iter().filter_map(|name| fault(name)).sum::<i64>();
        }
        status
    }
}

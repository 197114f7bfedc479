//! Loaded with `LD_PRELOAD`. A fault lasts while a file of its name is in the process's working folder.

#![cfg(target_os = "linux")]

use std::ffi::{CStr, c_int};

fn is_on(fault: &CStr) -> bool {
    // SAFETY: `fault` ends with a NUL.
    unsafe { libc::access(fault.as_ptr(), libc::F_OK) == 0 }
}

/// Fails with `EIO` during `sync-fails`.
#[unsafe(no_mangle)]
extern "C" fn fdatasync(file: c_int) -> c_int {
    // SAFETY: `errno` is this thread's own, and the kernel checks `file`.
    unsafe {
        if is_on(c"sync-fails") {
            *libc::__errno_location() = libc::EIO;
            return -1;
        }
        libc::syscall(libc::SYS_fdatasync, file) as c_int
    }
}

/// Fails with `ENOSPC` during `disk-full`.
#[unsafe(no_mangle)]
unsafe extern "C" fn pwrite64(file: c_int, bytes: *const u8, length: usize, offset: i64) -> isize {
    // SAFETY: as above, and the caller vouches for `bytes`.
    unsafe {
        if is_on(c"disk-full") {
            *libc::__errno_location() = libc::ENOSPC;
            return -1;
        }
        libc::syscall(libc::SYS_pwrite64, file, bytes, length, offset) as isize
    }
}

/// Is an hour behind during `clock-back`.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: libc::clockid_t, time: *mut libc::timespec) -> c_int {
    // SAFETY: the caller vouches for `time`.
    unsafe {
        let status = libc::syscall(libc::SYS_clock_gettime, clock, time) as c_int;
        if status == 0 && clock == libc::CLOCK_REALTIME && is_on(c"clock-back") {
            (*time).tv_sec -= 3600;
        }
        status
    }
}

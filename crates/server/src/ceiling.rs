//! Keeping a server within its limit on memory, by setting the ceiling that its queries share.
//!
//! The meter is exact and immediate, but misses RocksDB, threads, and what the allocator has yet to
//! give back. So the ceiling is lowered by whatever else the system says that the process holds.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;

use tamarack_xquery::{memory_in_use, set_memory_ceiling};

/// While the process is far from its limit, and otherwise.
const SAMPLING_INTERVALS: (Duration, Duration) =
    (Duration::from_millis(250), Duration::from_millis(20));

/// Huge pages cost megabytes for each thread, and a delay keeps what ended queries have freed.
const ALLOCATOR_OPTIONS: [(&str, &str); 2] =
    [("MIMALLOC_ALLOW_THP", "0"), ("MIMALLOC_PURGE_DELAY", "0")];

/// The allocator reads its settings before `main`, so the process starts over with those that the
/// environment lacks. If it cannot, it goes on without them.
pub fn configure_allocator() {
    let is_missing = |(name, _): &(&str, &str)| std::env::var_os(name).is_none();
    let missing: Vec<_> = ALLOCATOR_OPTIONS.into_iter().filter(is_missing).collect();
    if !missing.is_empty()
        && let Ok(program) = std::env::current_exe()
    {
        let arguments = std::env::args_os().skip(1);
        let _ = Command::new(program).args(arguments).envs(missing).exec();
    }
}

/// Without mapped files, which the system can drop. None where there is no `/proc`.
fn resident_bytes() -> Option<u64> {
    let pages = std::fs::read_to_string("/proc/self/statm").ok()?;
    let mut pages = pages.split(' ').skip(1).map(str::parse::<u64>);
    let (resident, mapped) = (pages.next()?.ok()?, pages.next()?.ok()?);
    Some(resident.saturating_sub(mapped) * rustix::param::page_size() as u64)
}

/// A quarter of the limit is kept for what queries take before they next look at the ceiling.
pub fn keep_within(limit: u64) -> std::io::Result<()> {
    let usable = limit - limit / 4;
    set_memory_ceiling(usable);
    let keep_sampling = move || {
        while let Some(resident) = resident_bytes() {
            let unmetered = resident.saturating_sub(memory_in_use() as u64);
            set_memory_ceiling(usable.saturating_sub(unmetered));
            let (seldom, often) = SAMPLING_INTERVALS;
            std::thread::sleep(if resident < limit / 16 { seldom } else { often });
        }
    };
    let thread = std::thread::Builder::new().name("memory".to_owned());
    thread.spawn(keep_sampling).map(drop)
}

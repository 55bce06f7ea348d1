//! How much memory there is, and how a command uses it.

use std::path::Path;
use std::time::Duration;

use rustix::process::{Resource, getrlimit};

use crate::cgroup;

/// For a command that only writes, which looks up nothing but URIs.
pub const WRITER_CACHE_BYTES: u64 = 128 << 20;

/// For a command that passes once over the data, and gains nothing by keeping it.
pub const SCAN_CACHE_BYTES: u64 = 256 << 20;

/// Where the system does not say how much it has.
const ASSUMED_BYTES: u64 = 4 << 30;

/// A shorter load has no merges, and reuses most of what it frees.
const SHORT_LOAD: Duration = Duration::from_secs(4);
const RELEASE_INTERVAL: Duration = Duration::from_millis(250);

/// The allocator keeps freed memory for a second or two. In a load that merges too, that is a third of
/// the peak.
pub fn release_freed_memory_of_a_long_load() {
    let release = || {
        // The allocator ignores a thread that has never used it.
        let _used = std::hint::black_box(Box::new(0));
        std::thread::sleep(SHORT_LOAD);
        loop {
            // SAFETY: it has no precondition, and touches only this thread's heap and unused memory.
            #[allow(unsafe_code, reason = "the allocator has no safe call for it")]
            unsafe {
                libmimalloc_sys::mi_collect(true);
            }
            std::thread::sleep(RELEASE_INTERVAL);
        }
    };
    // Without the thread, the load only takes more memory.
    drop(std::thread::Builder::new().spawn(release));
}

/// For a command that passes once over the data. Clearing a huge page costs it more than the page
/// saves, and what stays unused of each adds over 100 MB to its peak.
pub fn forgo_huge_pages() {
    // A refusal leaves things as they were.
    #[cfg(target_os = "linux")]
    let _ = rustix::thread::disable_transparent_huge_pages(true);
}

pub fn default_cache_bytes() -> u64 {
    cache_share(available_bytes())
}

pub fn cache_share(limit: u64) -> u64 {
    limit / 4
}

/// What building segments may take. The rest is for queries, RocksDB and the allocator's slack.
pub fn indexing_share(limit: u64, cache_bytes: u64) -> u64 {
    let share = (limit.saturating_sub(cache_bytes) / 3 * 2).max(limit / 4);
    share.min(reservable_bytes() / 5)
}

/// By `ulimit -d` and `-v`. They count what is only reserved too, such as the stacks of the threads
/// that evaluate.
pub fn reservable_bytes() -> u64 {
    let limits = [Resource::Data, Resource::As].map(|it| getrlimit(it).current);
    limits.into_iter().flatten().fold(u64::MAX, u64::min)
}

/// What the reader may hold of one document at once, after which that is copied.
pub fn reading_share(limit: u64) -> u64 {
    limit / 4
}

/// The machine's memory, or that of the process's control group if that is less.
pub fn available_bytes() -> u64 {
    let meminfo = std::fs::read_to_string("/proc/meminfo").unwrap_or_default();
    usable_bytes(&meminfo, cgroup::memory_limit(Path::new("/")))
}

fn usable_bytes(meminfo: &str, group_limit: Option<u64>) -> u64 {
    let total = meminfo
        .lines()
        .find_map(|line| line.strip_prefix("MemTotal:")?.strip_suffix("kB"));
    let total = total.and_then(|kilobytes| kilobytes.trim().parse::<u64>().ok());
    let total = total.map_or(ASSUMED_BYTES, |kilobytes| kilobytes << 10);
    total.min(group_limit.unwrap_or(u64::MAX))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_container_limit_counts_if_it_is_lower() {
        let meminfo = "MemTotal:       2048 kB\nMemFree:        1 kB\n";
        assert_eq!(usable_bytes(meminfo, Some(3 << 20)), 2 << 20);
        assert_eq!(usable_bytes(meminfo, Some(4096)), 4096);
        assert_eq!(usable_bytes("", None), ASSUMED_BYTES);
    }
}

//! What this process may use by default.

use std::fs;

const FALLBACK_MEMORY_BYTES: u64 = 4 << 30;

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub(crate) fn name() -> String {
    fs::read_to_string("/proc/sys/kernel/hostname")
        .map_or("worker".to_owned(), |name| name.trim().to_owned())
}

/// Half of the machine's or the container's memory: models and the page cache need the rest.
pub(crate) fn memory_budget_bytes() -> u64 {
    physical_bytes().into_iter().chain(cgroup_limits()).min().unwrap_or(FALLBACK_MEMORY_BYTES) / 2
}

fn physical_bytes() -> Option<u64> {
    let table = fs::read_to_string("/proc/meminfo").ok()?;
    let line = table.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
    Some(line.trim().strip_suffix("kB")?.trim().parse::<u64>().ok()? << 10)
}

/// The limit of this process's control group and of each above it, in either version's layout.
fn cgroup_limits() -> Vec<u64> {
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let mut limits = Vec::new();
    for line in groups.lines() {
        let (mount, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("/sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        for level in std::path::Path::new(group).ancestors() {
            let limit = fs::read_to_string(format!("{mount}{}/{file}", level.display()));
            limits.extend(limit.ok().and_then(|text| text.trim().parse::<u64>().ok()));
        }
    }
    limits
}

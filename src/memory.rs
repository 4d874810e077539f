//! How much memory is left, so that work which cannot fit is refused before it starts.

use std::fs;
use std::path::Path;

use crate::diagnostic::{Diagnostic, Result};

/// Less than this is not worth asking the system about.
const TRIFLE: f64 = 4e6;

/// Refuses work that needs about `bytes` more than is in use now. `what` names it, as in "a grid of 100 cells".
pub(crate) fn require(bytes: f64, what: &str) -> Result<()> {
    if bytes < TRIFLE { Ok(()) } else { check(bytes, what, room(Path::new("/"))) }
}

/// The bytes that one limit leaves.
#[derive(Clone, Copy, Debug)]
struct Room {
    bytes: f64,
    remedy: &'static str,
}

fn check(bytes: f64, what: &str, room: Option<Room>) -> Result<()> {
    let Some(room) = room.filter(|room| bytes > room.bytes) else { return Ok(()) };
    let (needed, left) = (size(bytes), size(room.bytes));
    Err(Diagnostic::failure(format!("{what} needs about {needed} of memory, but only {left} is available"))
        .hint(format!("make it smaller, or {}", room.remedy)))
}

fn size(bytes: f64) -> String {
    let units = [("TiB", 40), ("GiB", 30)].map(|(unit, power)| (unit, bytes / 2f64.powi(power)));
    match units.into_iter().find(|&(_, amount)| amount >= 1.0) {
        Some((unit, amount)) => format!("{amount:.2} {unit}"),
        None => format!("{:.0} MiB", bytes / 2f64.powi(20)),
    }
}

/// The tightest limit that Linux reports in the files under `root`. Other systems have no such files.
fn room(root: &Path) -> Option<Room> {
    let read = |name: &str| fs::read_to_string(root.join(name)).unwrap_or_default();
    let (limits, status, machine) = (read("proc/self/limits"), read("proc/self/status"), read("proc/meminfo"));
    let own = |limit: &str, used: &str| Some(entry(&limits, limit)? - 1024.0 * entry(&status, used)?);
    let free = entry(&machine, "MemAvailable:").map(|free| free + entry(&machine, "SwapFree:").unwrap_or(0.0));
    let rooms = [
        (own("Max address space", "VmSize:"), "raise the limit on the address space (`ulimit -v`)"),
        (own("Max data size", "VmData:"), "raise the limit on data (`ulimit -d`)"),
        (group_room(root, &read("proc/self/cgroup")), "give the job or the container more memory"),
        (free.map(|free| 1024.0 * free), "use a machine with more free memory"),
    ];
    let known = rooms.into_iter().filter_map(|(bytes, remedy)| Some(Room { bytes: bytes?.max(0.0), remedy }));
    known.min_by(|first, second| first.bytes.total_cmp(&second.bytes))
}

/// The least room in the process's control groups and those above them, of version 1 or 2.
fn group_room(root: &Path, memberships: &str) -> Option<f64> {
    let mut rooms = Vec::new();
    for line in memberships.lines() {
        let Some((controllers, group)) = line.split_once(':').and_then(|(_, rest)| rest.split_once(':')) else {
            continue;
        };
        let (mount, limit, usage, prefix) = match controllers {
            "" => ("sys/fs/cgroup", "memory.max", "memory.current", ""),
            "memory" => ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
            _ => continue,
        };
        rooms.extend(Path::new(group.trim_start_matches('/')).ancestors().filter_map(|group| {
            let read = |name: &str| fs::read_to_string(root.join(mount).join(group).join(name)).unwrap_or_default();
            let unused = entry(&read(limit), "")? - entry(&read(usage), "")?;
            // Cached files count as used, but give way.
            let statistics = read("memory.stat");
            let cached = ["active", "inactive"].map(|age| entry(&statistics, &format!("{prefix}{age}_file ")));
            Some(unused + cached.into_iter().flatten().sum::<f64>())
        }));
    }
    rooms.into_iter().reduce(f64::min)
}

/// The number that follows `key` at the start of a line. `unlimited` and `max` are none.
fn entry(text: &str, key: &str) -> Option<f64> {
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_counts() {
        let root = tempfile::tempdir().unwrap();
        let left_after = |files: &[(&str, &str)]| {
            for (path, text) in files.iter().map(|(name, text)| (root.path().join(name), text)) {
                fs::create_dir_all(path.parent().unwrap()).unwrap();
                fs::write(path, text).unwrap();
            }
            room(root.path()).map(|room| room.bytes)
        };
        assert_eq!(left_after(&[]), None);
        assert_eq!(left_after(&[("proc/meminfo", "MemAvailable:  90 kB\nSwapFree: 10 kB\n")]), Some(102_400.0));
        let limits = "Max data size   unlimited  unlimited  bytes\nMax address space   90000  unlimited  bytes\n";
        let status = "VmSize:\t 10 kB\nVmData:\t 5 kB\n";
        assert_eq!(left_after(&[("proc/self/limits", limits), ("proc/self/status", status)]), Some(79_760.0));
        let second = [
            ("proc/self/cgroup", "4:memory:/hidden\n0::/job/step\n"),
            ("sys/fs/cgroup/job/step/memory.max", "max\n"),
            ("sys/fs/cgroup/job/memory.max", "5000\n"),
            ("sys/fs/cgroup/job/memory.current", "4000\n"),
            ("sys/fs/cgroup/job/memory.stat", "inactive_file 200\nactive_file 30\n"),
        ];
        assert_eq!(left_after(&second), Some(1230.0));
        let first = [
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "900\n"),
            ("sys/fs/cgroup/memory/memory.usage_in_bytes", "100\n"),
        ];
        assert_eq!(left_after(&first), Some(800.0));
    }

    #[test]
    fn a_refusal_gives_both_amounts() {
        let room = Some(Room { bytes: 2f64.powi(29), remedy: "wait" });
        let refusal = check(3.0 * 2f64.powi(30), "a grid", room).unwrap_err();
        assert_eq!(refusal.message(), "a grid needs about 3.00 GiB of memory, but only 512 MiB is available");
        assert!(check(5e8, "a grid", room).is_ok() && check(1e30, "a grid", None).is_ok());
    }
}

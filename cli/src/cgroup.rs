//! The limit on memory that Linux's control groups put on this process.
//!
//! A limit holds for a group and for all groups below it. So the one that counts is the least from
//! the process's own group up to the top: a systemd service's may be on its slice, and a
//! container's on its pod.

use std::fs;
use std::path::{Path, PathBuf};

/// `root` is where `proc` and the other file systems are found.
pub fn memory_limit(root: &Path) -> Option<u64> {
    let read = |path: &Path| fs::read_to_string(path).unwrap_or_default();
    let groups = read(&root.join("proc/self/cgroup"));
    let mounts = read(&root.join("proc/self/mountinfo"));
    let mut limits = Vec::new();
    for mount in mounts.lines().filter_map(Mount::of_memory_groups) {
        let top = root.join(mount.point.strip_prefix("/").unwrap_or(&mount.point));
        let Some(group) = mount.own_group(&groups) else {
            continue;
        };
        // In a container, the mount often shows the process's own group and nothing above it.
        let below = group.strip_prefix(&mount.group).unwrap_or(Path::new(""));
        for folder in below.ancestors().map(|path| top.join(path)) {
            if mount.is_version_2 {
                limits.push(read(&folder.join("memory.max")));
                continue;
            }
            limits.push(read(&folder.join("memory.limit_in_bytes")));
            // This one includes the groups above the mount.
            let statistics = read(&folder.join("memory.stat"));
            let mut lines = statistics.lines();
            let inherited = lines.find_map(|line| line.strip_prefix("hierarchical_memory_limit "));
            limits.extend(inherited.map(str::to_owned));
        }
    }
    // A group with no limit has "max", or no such file.
    let numbers = limits.iter().filter_map(|limit| limit.trim().parse().ok());
    numbers.min()
}

/// A mounted hierarchy of groups.
struct Mount {
    /// The group that is at the mount point.
    group: PathBuf,
    point: PathBuf,
    is_version_2: bool,
}

fn has_memory(controllers: &str) -> bool {
    controllers.split(',').any(|name| name == "memory")
}

impl Mount {
    /// Reads `ID PARENT DEVICE GROUP POINT OPTIONS... - TYPE SOURCE OPTIONS`, as in
    /// proc_pid_mountinfo(5).
    fn of_memory_groups(line: &str) -> Option<Mount> {
        let (mount, file_system) = line.split_once(" - ")?;
        let is_version_2 = match file_system.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => true,
            ["cgroup", _, options] if has_memory(options) => false,
            _ => return None,
        };
        let unescaped = |path: &str| path.replace("\\040", " ").replace("\\134", "\\");
        let mut paths = mount.split(' ').skip(3).map(unescaped);
        Some(Mount {
            group: paths.next()?.into(),
            point: paths.next()?.into(),
            is_version_2,
        })
    }

    /// From the lines `ID:CONTROLLERS:GROUP`, of which that of version 2 names no controller.
    fn own_group<'text>(&self, groups: &'text str) -> Option<&'text Path> {
        groups.lines().find_map(|line| {
            let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
            let is_own = match self.is_version_2 {
                true => controllers.is_empty(),
                false => has_memory(controllers),
            };
            is_own.then(|| Path::new(group))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_2: &str = "30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw";
    const BOTH_VERSIONS: &str = "\
        31 23 0:27 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n\
        32 23 0:28 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n\
        33 23 0:29 / /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory";
    const CONTAINER: &str = r"33 23 0:29 /pod\134x2d/box /sys/fs/cgroup ro - cgroup none rw,memory";

    fn limit(mounts: &str, groups: &str, files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        let write = |folder: &str, name: &str, text: &str| {
            let path = root.path().join(folder).join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, format!("{text}\n")).unwrap();
        };
        write("proc/self", "mountinfo", mounts);
        write("proc/self", "cgroup", groups);
        for (name, text) in files {
            write("sys/fs/cgroup", name, text);
        }
        memory_limit(root.path())
    }

    #[test]
    fn the_least_limit_from_the_own_group_upwards_counts() {
        let files = [
            ("a/memory.max", "300"),
            ("a/b/memory.max", "max"),
            ("a/b/c/memory.max", "500"),
            ("a/d:e/memory.max", "100"),
        ];
        assert_eq!(limit(VERSION_2, "0::/a/b/c", &files), Some(300));
        assert_eq!(limit(VERSION_2, "0::/a/d:e", &files), Some(100));
        assert_eq!(limit(VERSION_2, "0::/", &files), None);
        assert_eq!(limit(VERSION_2, "0::/", &[("memory.max", "7")]), Some(7));
        assert_eq!(limit("", "", &files), None);
    }

    #[test]
    fn version_1_has_a_hierarchy_for_memory() {
        let files = [
            ("memory/memory.limit_in_bytes", "9223372036854771712"),
            ("memory/a/memory.limit_in_bytes", "300"),
            ("memory/a/b/memory.limit_in_bytes", "500"),
            ("memory/c/memory.limit_in_bytes", "100"),
        ];
        let groups = "3:cpu:/c\n2:memory:/a/b\n0::/c";
        assert_eq!(limit(BOTH_VERSIONS, groups, &files), Some(300));
    }

    #[test]
    fn a_container_sees_its_own_group_at_the_mount_point() {
        let files = [
            ("memory.limit_in_bytes", "500"),
            ("memory.stat", "rss 1\nhierarchical_memory_limit 300"),
            ("job/memory.limit_in_bytes", "100"),
        ];
        let within = |group| limit(CONTAINER, &format!(r"2:memory:/pod\x2d/{group}"), &files);
        assert_eq!([within("box"), within("box/job")], [Some(300), Some(100)]);
    }
}

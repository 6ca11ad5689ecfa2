//! The limits that Linux puts on a process's memory, as containers, Slurm and systemd set them.

use std::path::Path;

/// The least of them. `read` gives a file's text, and on other systems finds none.
pub(crate) fn memory_limit(read: impl Fn(&Path) -> Option<String>) -> Option<u64> {
    let groups = read(Path::new("/proc/self/cgroup")).unwrap_or_default();
    let limits = groups.lines().filter_map(|membership| group_limit(membership, &read));
    limits.chain(addresses_left(&read)).min()
}

/// A control group is bound by each of its ancestors too. In a container only the root may be
/// visible, and is then the container's own.
fn group_limit(membership: &str, read: impl Fn(&Path) -> Option<String>) -> Option<u64> {
    let (controllers, group) = membership.split_once(':')?.1.split_once(":/")?;
    let (mount, file) = match controllers {
        "" => ("/sys/fs/cgroup", "memory.max"),
        _ if controllers.split(',').any(|name| name == "memory") => {
            ("/sys/fs/cgroup/memory", "memory.limit_in_bytes")
        }
        _ => return None,
    };
    let limit = |group| read(&Path::new(mount).join(group).join(file))?.trim().parse().ok();
    Path::new(group).ancestors().filter_map(limit).min()
}

/// Under `ulimit -v`.
fn addresses_left(read: impl Fn(&Path) -> Option<String>) -> Option<u64> {
    let number_after = |heading: &str, file: &str| -> Option<u64> {
        read(Path::new(file))?.split_once(heading)?.1.split_whitespace().next()?.parse().ok()
    };
    let limit = number_after("Max address space", "/proc/self/limits")?;
    Some(limit.saturating_sub(1024 * number_after("VmSize:", "/proc/self/status")?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit_with(files: &[(&str, &str)]) -> Option<u64> {
        memory_limit(|path| Some(files.iter().find(|file| path == Path::new(file.0))?.1.into()))
    }

    #[test]
    fn a_job_is_bound_by_its_tightest_ancestor() {
        let files = [
            ("/proc/self/cgroup", "0::/slurm/job:7/step\n"),
            ("/sys/fs/cgroup/slurm/job:7/step/memory.max", "max\n"),
            ("/sys/fs/cgroup/slurm/job:7/memory.max", "2000\n"),
            ("/sys/fs/cgroup/slurm/memory.max", "9000\n"),
            ("/sys/fs/cgroup/slurm/other/memory.max", "10\n"),
        ];
        assert_eq!(limit_with(&files), Some(2000));
        assert_eq!(limit_with(&files[..2]), None);
    }

    #[test]
    fn the_first_version_has_a_tree_for_each_controller() {
        let files = [
            ("/proc/self/cgroup", "5:cpu:/other\n4:memory,swap:/docker/abc\n0::/\n"),
            ("/sys/fs/cgroup/memory/other/memory.limit_in_bytes", "10\n"),
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "9000\n"),
            ("/sys/fs/cgroup/memory/docker/abc/memory.limit_in_bytes", "2000\n"),
        ];
        assert_eq!(limit_with(&files), Some(2000));
        assert_eq!(limit_with(&files[..3]), Some(9000));
    }

    #[test]
    fn addresses_in_use_count_against_their_limit() {
        let status = ("/proc/self/status", "VmPeak:\t 5 kB\nVmSize:\t 2 kB\n");
        let limits = |line| limit_with(&[status, ("/proc/self/limits", line)]);
        assert_eq!(limits("Max address space  3048  unlimited  bytes\n"), Some(1000));
        assert_eq!(limits("Max address space  unlimited  unlimited  bytes\n"), None);
    }
}

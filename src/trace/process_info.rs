//! A process's user, job, script and start time, which tell the rows of a report apart.

use std::time::SystemTime;

use common::scheduler::job_in;
use common::system::{pid_namespace, raw_variable, read_text, text};

pub struct ProcessInfo {
    pub script: Option<String>,
    pub job: Option<String>,
    pub user: String,
    /// In milliseconds since 1970.
    pub started: Option<u64>,
    /// It has not called `exec` since it was forked.
    pub is_forked: bool,
    /// The inode of its pid namespace.
    pub namespace: Option<u64>,
}

impl ProcessInfo {
    pub fn read() -> Self {
        const PF_FORKNOEXEC: u64 = 0x40;
        // proc_pid_stat(5) numbers the fields from 1. The second is a name, which may have spaces.
        let stat = read_text("/proc/self/stat");
        let rest = stat.rsplit(')').next().unwrap_or_default();
        let field = |number: usize| rest.split_whitespace().nth(number - 3)?.parse::<u64>().ok();
        Self {
            script: script(&read_text("/proc/self/cmdline")).map(String::from),
            job: job_in(&raw_variable),
            user: user(),
            started: field(22).and_then(since_1970),
            is_forked: field(9).is_some_and(|flags| flags & PF_FORKNOEXEC != 0),
            namespace: pid_namespace(),
        }
    }
}

/// `ticks` is `starttime`, in hundredths of a second since boot. So is `/proc/uptime` without its decimal point.
fn since_1970(ticks: u64) -> Option<u64> {
    let uptime: u64 = read_text("/proc/uptime")
        .split(' ')
        .next()?
        .replace('.', "")
        .parse()
        .ok()?;
    let now = SystemTime::now()
        .duration_since(SystemTime::UNIX_EPOCH)
        .ok()?;
    (now.as_millis() as u64).checked_sub(uptime.saturating_sub(ticks) * 10)
}

/// Not by `getpwuid`, which would load NSS modules into the program and might ask the network.
fn user() -> String {
    let id = crate::os::user_id().to_string();
    let passwd = read_text("/etc/passwd");
    let line = passwd
        .lines()
        .find(|line| line.split(':').nth(2) == Some(&id));
    let name = line.and_then(|line| line.split(':').next());
    name.map(String::from)
        .or_else(|| text("USER"))
        .unwrap_or(id)
}

/// The script or the module that a Python runs. Its other arguments, and the code of `-c`, may be secret.
fn script(command_line: &str) -> Option<&str> {
    let mut words = command_line.split('\0');
    let program = words.next()?.rsplit('/').next()?;
    if !program.starts_with("python") && !program.starts_with("pypy") {
        return None;
    }
    loop {
        let word = words.next().filter(|it| !matches!(*it, "" | "-"))?;
        let Some(flags) = word.strip_prefix('-') else {
            return Some(word);
        };
        // Flags can be run together, up to one that takes a value.
        let at = flags
            .find(['c', 'm', 'W', 'X'])
            .filter(|_| !flags.starts_with('-'));
        match at.map(|at| flags[at..].split_at(1)) {
            Some(("c", _)) => {
                return words
                    .any(|it| it == "--multiprocessing-fork")
                    .then_some("multiprocessing");
            }
            Some(("m", "")) => return words.next(),
            Some(("m", module)) => return Some(module),
            Some((_, "")) => _ = words.next(),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_script_or_the_module_is_taken_from_a_command_line() {
        let cases = [
            ("/usr/bin/python3 train.py --token secret", Some("train.py")),
            ("python -u -X dev -Wignore -- a/b.py", Some("a/b.py")),
            ("python3.11 -m pytest secret", Some("pytest")),
            (
                "python3 -umtorch.distributed.run",
                Some("torch.distributed.run"),
            ),
            ("python3 -c secret secret", None),
            (
                "python3 -c code --multiprocessing-fork",
                Some("multiprocessing"),
            ),
            ("python3 - secret", None),
            ("python3 ", None),
            ("viewer secret", None),
        ];
        for (line, expected) in cases {
            assert_eq!(super::script(&line.replace(' ', "\0")), expected, "{line}");
        }
    }
}

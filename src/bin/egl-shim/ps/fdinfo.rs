//! What a DRM driver says of a descriptor in `/proc/PID/fdinfo`, by the kernel's `drm-usage-stats.rst`.

use std::collections::BTreeMap;

#[derive(Debug, PartialEq)]
pub enum Usage {
    /// There is no descriptor. Or the driver keeps statistics, and they show no memory and no work.
    Idle,
    /// With its resident memory in bytes, where the driver tells.
    InUse(Option<u64>),
}

/// `texts` has the fdinfo of each descriptor that one process has on one GPU.
pub fn usage(texts: &[String]) -> Usage {
    // Keyed by `drm-client-id` and region, to count each once: `dup` shares a client, and amdgpu gives a region
    // as both `drm-memory-*` and `drm-resident-*`.
    let mut memory = BTreeMap::new();
    let mut work = None;
    for text in texts {
        let pairs = || text.lines().filter_map(|line| line.split_once(':'));
        let client = pairs()
            .find(|it| it.0 == "drm-client-id")
            .map(|it| it.1.trim());
        for (key, value) in pairs() {
            let region = key
                .strip_prefix("drm-resident-")
                .or(key.strip_prefix("drm-memory-"));
            let is_work = key.starts_with("drm-cycles-")
                || (key.starts_with("drm-engine-") && !key.starts_with("drm-engine-capacity-"));
            match (region, amount(value)) {
                (Some(region), Some(bytes)) => _ = memory.insert((client, region), bytes),
                (None, Some(time)) if is_work => work = work.max(Some(time)),
                _ => {}
            }
        }
    }
    match (memory.into_values().reduce(u64::saturating_add), work) {
        _ if texts.is_empty() => Usage::Idle,
        (Some(0), None | Some(0)) | (None, Some(0)) => Usage::Idle,
        (bytes, _) => Usage::InUse(bytes),
    }
}

/// The kernel picks the unit by the value.
fn amount(value: &str) -> Option<u64> {
    let mut words = value.split_whitespace();
    let number: u64 = words.next()?.parse().ok()?;
    number.checked_mul(match words.next() {
        Some("KiB" | "kB") => 1 << 10,
        Some("MiB") => 1 << 20,
        _ => 1,
    })
}

#[cfg(test)]
mod tests {
    use super::Usage::*;
    use super::*;

    #[test]
    fn each_client_and_region_counts_once() {
        let one = "drm-client-id:\t1\ndrm-resident-vram:\t2 MiB\ndrm-memory-vram:\t2048 KiB\ndrm-resident-gtt:\t512";
        let two = "drm-client-id:\t2\ndrm-memory-vram:\t1 KiB\ndrm-total-vram:\t9 MiB";
        let cases: [(&[&str], _); 8] = [
            (&[], Idle),
            (&["pos:\t0\nflags:\t02100002"], InUse(None)),
            (&[one], InUse(Some((2 << 20) + 512))),
            (&[one, one, two], InUse(Some((2 << 20) + 512 + 1024))),
            (&["drm-engine-render:\t25 ns"], InUse(None)),
            (
                &["drm-engine-render:\t0 ns\ndrm-engine-capacity-video:\t2"],
                Idle,
            ),
            (
                &["drm-resident-system:\t0\ndrm-cycles-rcs:\t0\ndrm-total-cycles-rcs:\t77"],
                Idle,
            ),
            (
                &["drm-resident-system:\t0\ndrm-cycles-rcs:\t5"],
                InUse(Some(0)),
            ),
        ];
        for (texts, expected) in cases {
            assert_eq!(
                usage(&Vec::from_iter(texts.iter().map(|it| it.to_string()))),
                expected,
                "{texts:?}"
            );
        }
    }
}

//! Whether a process rendered where it should. `run`, `report`, `doctor` and `ps` all ask this.

use serde::Serialize;

/// From the best to the worst.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    AsItShould,
    NotAtAll,
    NotKnown,
    OnAnotherGpu,
    OnCpu,
}

/// Which devices a process was meant to use, and whether the device in question is one of them. `None` is not known.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Given {
    /// No scheduler has narrowed the GPUs.
    AnyGpu,
    Allocation(Option<bool>),
    /// The selectors of `--expect`, which can name the CPU.
    Expected(Option<bool>),
}

/// A process's use of one device.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Use {
    pub given: Given,
    /// Whether the CPU did the work, if that is known.
    pub software: Option<bool>,
}

/// The worst of a process's uses.
pub fn verdict(uses: impl IntoIterator<Item = Use>) -> Verdict {
    let of_one = |Use { given, software }| match (software, given) {
        (None, _) => Verdict::NotKnown,
        (_, Given::Expected(Some(true))) => Verdict::AsItShould,
        (Some(true), _) => Verdict::OnCpu,
        (_, Given::AnyGpu | Given::Allocation(Some(true))) => Verdict::AsItShould,
        (_, Given::Allocation(Some(false)) | Given::Expected(Some(false))) => Verdict::OnAnotherGpu,
        (_, Given::Allocation(None) | Given::Expected(None)) => Verdict::NotKnown,
    };
    uses.into_iter()
        .map(of_one)
        .max()
        .unwrap_or(Verdict::NotAtAll)
}

#[cfg(test)]
mod tests {
    use super::Given::*;
    use super::Verdict::*;
    use super::*;

    #[test]
    fn the_verdict_follows_from_what_was_given_and_what_rendered() {
        let (cpu, gpu) = (Some(true), Some(false));
        let (inside, outside) = (Some(true), Some(false));
        let cases: [(&[_], _); 14] = [
            (&[], NotAtAll),
            (&[(AnyGpu, gpu)], AsItShould),
            (&[(AnyGpu, cpu)], OnCpu),
            (&[(AnyGpu, None)], NotKnown),
            (&[(Allocation(inside), gpu)], AsItShould),
            (&[(Allocation(inside), cpu)], OnCpu),
            (&[(Allocation(outside), gpu)], OnAnotherGpu),
            (&[(Allocation(None), gpu)], NotKnown),
            (&[(Expected(inside), cpu)], AsItShould),
            (&[(Expected(outside), cpu)], OnCpu),
            (&[(Expected(outside), gpu)], OnAnotherGpu),
            (&[(Expected(None), gpu)], NotKnown),
            (
                &[(Allocation(outside), gpu), (Allocation(inside), gpu)],
                OnAnotherGpu,
            ),
            (
                &[(Allocation(None), gpu), (AnyGpu, cpu), (AnyGpu, gpu)],
                OnCpu,
            ),
        ];
        for (uses, expected) in cases {
            let found = verdict(
                uses.iter()
                    .map(|&(given, software)| Use { given, software }),
            );
            assert_eq!(found, expected, "{uses:?}");
        }
    }
}

//! `report --check`

use crate::summary::process::Process;
use crate::verdict::{Verdict, verdict};

pub fn faults(processes: &[Process]) -> Vec<String> {
    let mut faults = Vec::new();
    for process in processes {
        let who = process.mention();
        if let Some(selectors) = &process.search.unmet_selectors {
            faults.push(format!("{who} found no device for {selectors:?}"));
        }
        for row in process.rows() {
            let (whereabouts, given) = (
                row.whereabouts(),
                process.allocation.as_deref().unwrap_or_default(),
            );
            match verdict(row.used) {
                Verdict::OnCpu => faults.push(format!("{who} rendered {whereabouts}")),
                Verdict::OnAnotherGpu => {
                    faults.push(format!("{who} rendered {whereabouts}, outside {given}"))
                }
                Verdict::AsItShould | Verdict::NotAtAll | Verdict::NotKnown => {}
            }
        }
    }
    if processes.iter().all(|it| it.verdict() == Verdict::NotAtAll) {
        faults.push("no process rendered".into());
    }
    faults
}

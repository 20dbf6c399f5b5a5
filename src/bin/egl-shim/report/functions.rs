//! Count, time and errors by function, over all processes, from the `call` events.

use std::cmp::Reverse;

use serde::{Serialize, Serializer};

use crate::summary::few::Few;
use crate::trace::{Event, Kind};

#[derive(Clone, Copy, Default, Serialize)]
pub struct Totals {
    pub calls: u64,
    pub errors: u64,
    pub total_ns: u64,
    pub longest_ns: u64,
}

#[derive(Serialize)]
pub struct Function<'a> {
    pub function: &'a str,
    #[serde(flatten)]
    pub totals: Totals,
}

#[derive(Default)]
pub struct Functions(Few<Totals, 256>);

impl Functions {
    pub fn note(&mut self, event: &Event) {
        if !event.is(Kind::Call) {
            return;
        }
        let totals = self.0.entry(&event.function);
        totals.calls += 1;
        totals.errors += u64::from(event.has_failed());
        totals.total_ns = totals.total_ns.saturating_add(event.duration_ns);
        totals.longest_ns = totals.longest_ns.max(event.duration_ns);
    }

    pub fn costliest_first(&self) -> Vec<Function<'_>> {
        let named = |(function, &totals)| Function { function, totals };
        let mut functions: Vec<_> = self.0.iter().map(named).collect();
        functions.sort_by_key(|it| Reverse(it.totals.total_ns));
        functions
    }
}

impl Serialize for Functions {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.costliest_first())
    }
}

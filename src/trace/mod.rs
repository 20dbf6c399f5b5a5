//! `EGL_SHIM_TRACE`: `events` says what happened, `format` makes each event a line, `sink` writes it.
//! `notice` is for the few things that a user is told without asking for a trace.

pub mod events;
mod format;
pub mod notice;
pub mod process;
mod process_info;
mod sink;

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use common::identity::Hash;
use common::settings::{TraceFormat, TraceLevel};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Metadata, Subscriber, span};
use tracing_subscriber::layer::SubscriberExt;

use crate::os::descriptor::Descriptor;
use crate::os::settings::settings;
use crate::os::sync::Shared;
use format::{Lines, Stream};
use sink::Sink;

pub fn is_on() -> bool {
    settings().level().is_some()
}

/// Installs the subscriber, if a trace was asked for. The library has its own copy of `tracing`, so a
/// program that uses the crate is not affected.
pub fn start() {
    // A child that is forked in the middle of this goes untraced: `tracing` may have been left locked.
    static HAS_BEGUN: AtomicBool = AtomicBool::new(false);
    static STARTING: Shared<()> = Shared::new(());
    let settings = settings();
    let level = match settings.level() {
        None => return,
        Some(TraceLevel::Devices) => LevelFilter::INFO,
        Some(TraceLevel::Calls) => LevelFilter::TRACE,
    };
    // Learn which file standard error is, before the program can reuse its number.
    Descriptor::standard_error();
    STARTING.read(|()| {
        if !HAS_BEGUN.swap(true, Relaxed) {
            let user_stream = settings.trace.map(|_| Stream {
                format: settings.trace_format,
                level,
                sink: Sink::new(settings.trace_file.as_deref()),
            });
            let expect_stream = settings.expectation.as_ref().map(|it| Stream {
                format: TraceFormat::Json,
                level: LevelFilter::INFO,
                sink: Sink::new(Some(&it.trace_file)),
            });
            let subscriber = Spanless
                .with(Lines([user_stream, expect_stream]))
                .with(level);
            tracing::subscriber::set_global_default(subscriber).expect("this is the only caller");
        }
    });
}

/// The base `Subscriber` under the layers. There are no spans, so `Registry` and its span store are not needed.
struct Spanless;

impl Subscriber for Spanless {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event()
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn event(&self, _: &Event<'_>) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

/// How a device appears wherever people read about it.
#[derive(Clone)]
pub struct Label {
    pub index: usize,
    pub hash: Hash,
    pub name: String,
    pub node: Option<String>,
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            index,
            hash,
            name,
            node,
        } = self;
        write!(
            f,
            "#{index} {hash} {name:?} ({})",
            node.as_deref().unwrap_or("no node")
        )
    }
}

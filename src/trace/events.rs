//! One function for each trace event. An event's message is its text format; an event with none appears only in JSON.

use std::fmt::{Display as Show, Write};
use std::time::Duration;

use common::drm::Machine;
use common::egl::{
    Attribs, Context, Display, Error, Extensions, Function, Token, is_software_name,
};
use common::event::{Event, Kind};
use common::scheduler::local_rank;
use common::settings::TraceFormat;
use common::system::host_name;
use tracing::field::{DisplayValue, display as shown};
use tracing::{Level, Value};

use super::Label;
use super::process_info::ProcessInfo;
use crate::os::settings::settings;

/// Writes an event, by default at the `devices` level. Each field's name and type must match `Event`'s to compile.
macro_rules! event {
    ($kind:ident $(on $device:expr)?, { $($field:ident: $value:expr),* $(,)? } $(, $($message:tt)+)?) => {
        event!(Level::INFO => $kind $(on $device)?, { $($field: $value),* } $(, $($message)+)?)
    };
    ($level:expr => $kind:ident $(on $device:expr)?, { $($field:ident: $value:expr),* } $(, $($message:tt)+)?) => {
        tracing::event!(
            name: Kind::$kind.name(),
            $level,
            {
                $(
                    device.index = $device.map(|device: &Label| device.index),
                    device.hash = $device.map(|device: &Label| shown(device.hash)),
                    device.name = $device.map(|device: &Label| device.name.as_str()),
                    device.node = $device.and_then(|device: &Label| device.node.as_deref()),
                )?
                $($field = fill(|event| &event.$field, $value),)*
                $(message = format_args!($($message)+),)?
            }
        )
    };
}

/// A `tracing` value whose JSON can be read back into an `Event` field of type `F`.
trait Fills<F>: Value {}

impl Fills<String> for &str {}
impl Fills<String> for Option<&str> {}
impl Fills<Option<String>> for Option<&str> {}
impl<T: Show> Fills<String> for DisplayValue<T> {}
impl<T: Show> Fills<String> for Option<DisplayValue<T>> {}
impl<T: Show> Fills<Option<String>> for Option<DisplayValue<T>> {}
impl Fills<bool> for bool {}
impl Fills<bool> for Option<bool> {}
impl Fills<Option<bool>> for Option<bool> {}
impl Fills<u64> for u64 {}
impl Fills<Option<u32>> for Option<u32> {}
impl Fills<Option<u64>> for Option<u64> {}
impl Fills<Option<usize>> for Option<usize> {}
/// `format` takes bytes to be JSON already.
impl<T> Fills<Vec<T>> for Option<&[u8]> {}

fn fill<F, V: Fills<F>>(_field: fn(&Event) -> &F, value: V) -> V {
    value
}

pub fn is_json() -> bool {
    let settings = settings();
    let user_wants_json = settings.trace.is_some() && settings.trace_format == TraceFormat::Json;
    user_wants_json || settings.expectation.is_some()
}

/// `before` and the value, or nothing.
fn clause(before: &str, value: Option<impl Show>) -> String {
    value
        .map(|value| format!("{before}{value}"))
        .unwrap_or_default()
}

pub fn program() -> String {
    let path = std::env::current_exe().unwrap_or_default();
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

/// `ordinal` counts the libEGLs that the process had before this one.
pub fn library(path: &str, reason: &str, ordinal: usize) {
    let (program, host) = (program(), host_name());
    event!(Library, {
        program: &*program,
        path: path,
        reason: reason,
        ordinal: (ordinal > 0).then_some(ordinal),
        host: Some(&*host),
        rank: local_rank().ok(),
    }, "{program} uses {path} ({reason})");
    super::process::record();
}

pub(super) fn process(
    path: Option<&str>,
    folder: Option<&str>,
    loader: Option<&str>,
    libc: Option<&str>,
) {
    let (info, program, host) = (ProcessInfo::read(), program(), host_name());
    event!(Process, {
        program: &*program,
        host: Some(&*host),
        rank: local_rank().ok(),
        job: info.job.as_deref(),
        user: Some(&*info.user),
        started: info.started,
        forked: info.is_forked.then_some(true),
        namespace: info.namespace,
        script: info.script.as_deref(),
        path: path,
        folder: folder,
        loader: loader,
        libc: libc,
    });
}

pub(super) fn variable(name: &str, value: &str, is_continued: bool, is_own: bool) {
    event!(Variable, {
        name: name,
        value: Some(value),
        continued: is_continued.then_some(true),
        own: is_own.then_some(true),
    });
}

pub(super) fn loaded(path: &str) {
    event!(Loaded, { path: path });
}

pub fn extensions(added: &Extensions, hidden: &Extensions) {
    let list = |names: &Extensions| names.iter().next().map(|_| names.to_string());
    let (some, others) = (
        list(added).unwrap_or("none".into()),
        clause("; hid ", list(hidden)),
    );
    event!(Extensions, { added: shown(added), hidden: shown(hidden) }, "added {some}{others}");
}

/// What a `device` event says beyond the label.
pub struct Details<'a> {
    pub origin: &'a str,
    pub is_unregistered: bool,
    pub reason: &'a str,
    pub uuid: Option<String>,
    pub bus: Option<String>,
    pub kernel_driver: Option<&'a str>,
    pub card: Option<String>,
    pub render_node: Option<String>,
}

pub fn device(device: &Label, details: Details<'_>) {
    event!(Device on Some(device), {
        origin: details.origin,
        unregistered: details.is_unregistered.then_some(true),
        reason: details.reason,
        uuid: details.uuid.as_deref(),
        bus: details.bus.as_deref(),
        driver: details.kernel_driver,
        card: details.card.as_deref(),
        render_node: details.render_node.as_deref(),
    }, "{device}{}: {}", clause(" at ", details.bus.as_ref()), details.reason);
}

/// Writes an event before and after a probe. If the driver crashes in between, the trace names the probe's target.
pub fn probing<T>(target: &str, probe: impl FnOnce() -> T) -> T {
    event!(Probe, { target: target });
    let result = probe();
    event!(Probed, { target: target });
    result
}

pub(super) fn notice(id: &str, api: Option<&str>, reason: &str) {
    let program = program();
    event!(Notice, { id: id, program: &*program, api: api, reason: reason }, "{reason}");
}

pub fn passed_over(node: &str, is_gpu: bool, reason: &str) {
    event!(PassedOver, { node: node, gpu: is_gpu, reason: reason }, "{node}: {reason}");
}

pub fn allocation(variables: &str) {
    event!(Allocation, { variables: variables }, "{variables}");
}

pub fn selected(device: &Label, selectors: &str) {
    event!(Selected on Some(device), { selectors: selectors }, "{device}, by {selectors:?}");
}

pub fn unmet(selectors: &str, reason: &str) {
    event!(Unmet, { selectors: selectors, reason: reason }, "{reason}");
}

/// What doctor needs to repeat the program's request for a display, a config, a context or a window.
#[derive(Default)]
pub struct Wanted {
    pub display: Option<Display>,
    pub platform: Option<Token>,
    pub has_own_native: bool,
    pub gbm_node: Option<u64>,
    pub client_api: Option<Token>,
    pub attribs: Attribs,
    pub configs: Option<u64>,
}

pub fn wanted(function: Function, wanted: &Wanted) {
    /// More would not fit in a line.
    const MAX_PAIRS: usize = 64;
    let mut pairs = String::new();
    for (name, value) in wanted.attribs.iter().take(MAX_PAIRS) {
        let _ = write!(pairs, ",[{},{value}]", name.0);
    }
    let array = pairs.get(1..).map(|pairs| format!("[{pairs}]"));
    event!(Wanted, {
        function: function.name(),
        display: wanted.display.map(shown),
        platform: wanted.platform.map(|token| token.0 as u32),
        own: wanted.has_own_native.then_some(true),
        rdev: wanted.gbm_node,
        client_api: wanted.client_api.map(|token| token.0 as u32),
        attributes: array.as_ref().map(String::as_bytes),
        count: wanted.configs,
    });
}

/// A request for a display succeeded. `asked` is the device that the program or the user named.
pub fn display_opened(
    handle: Display,
    request: &dyn Show,
    asked: Option<&Label>,
    translation: &dyn Show,
) {
    event!(Display on asked, {
        display: shown(handle),
        request: shown(request),
        translation: shown(translation),
    }, "{handle} for {request}{}: {translation}", clause(" on ", asked));
}

/// A request for a display failed. `error` is the shim's. With none, the call's `failure` event has the driver's.
pub fn display_refused(request: &dyn Show, asked: Option<&Label>, error: Option<&Error>) {
    let reason = error.map_or("the driver has no such display".into(), Error::to_string);
    event!(Refused on asked, {
        request: shown(request),
        error: error.map(|error| shown(error.code)),
        reason: &*reason,
    }, "{request}{}: {reason}", clause(" on ", asked));
}

/// `standing` is that of the device in the process's allocation, if it has one.
pub fn initialized(handle: Display, obtained: &Label, standing: Option<&str>) {
    event!(Initialized on Some(obtained), {
        display: shown(handle),
        allocation: standing,
    }, "{handle} is on {obtained}{}", clause("; allocation: ", standing));
}

pub fn terminated(handle: Display, device: &Label) {
    event!(Terminated on Some(device), { display: shown(handle) }, "{handle}");
}

pub fn destroyed(context: Context, handle: Display, device: &Label) {
    event!(Destroyed on Some(device), { context: shown(context), display: shown(handle) }, "{context}");
}

pub fn context(context: Context, handle: Display, device: &Label) {
    event!(Context on Some(device), { context: shown(context), display: shown(handle) }, "{context} on {device}");
}

/// How a context's device compares with what the process was given.
pub struct Fit<'a> {
    /// The scheduler's variables, repeated here since a forked worker has no `allocation` event, and
    /// may use a display that its parent initialised.
    pub variables: Option<&'a str>,
    pub standing: Option<&'a str>,
    /// Whether it matches `run --expect`.
    pub expected: Option<bool>,
}

/// `renderer` is `None` if GL did not say.
pub fn renderer(
    context: Context,
    device: &Label,
    renderer: Option<&str>,
    fit: &Fit<'_>,
    machine: &Machine,
) {
    let open_nodes = open_nodes(machine);
    let software = renderer.map(is_software_name);
    let how = if software == Some(true) {
        ", in software"
    } else {
        ""
    };
    event!(Renderer on Some(device), {
        context: shown(context),
        renderer: renderer,
        software: software,
        variables: fit.variables,
        allocation: fit.standing,
        expected: fit.expected,
        open_nodes: open_nodes.as_deref(),
    }, "{context} renders with {:?}{how}", renderer.unwrap_or_default());
}

fn open_nodes(machine: &Machine) -> Option<String> {
    let nodes = is_json().then(|| machine.open_gpu_nodes())?;
    (!nodes.is_empty()).then(|| nodes.join(" "))
}

pub fn summary(device: &Label, displays: u64, contexts: u64, frames: u64, machine: &Machine) {
    let (program, open_nodes) = (program(), open_nodes(machine));
    event!(Summary on Some(device), {
        program: &*program,
        displays: displays,
        contexts: contexts,
        frames: frames,
        open_nodes: open_nodes.as_deref(),
    }, "{device}: displays {displays}, contexts {contexts}, frames {frames}");
}

/// A call that has returned.
pub struct Call<'a> {
    pub function: Function,
    pub arguments: &'a dyn Show,
    pub result: &'a dyn Show,
    pub error: Token,
}

/// What a query or a failed call was about.
#[derive(Default)]
pub struct Subject {
    pub device: Option<Label>,
    pub display: Option<Display>,
    pub attribute: Option<Token>,
    pub value: Option<String>,
    pub count: Option<u64>,
}

pub fn query(call: &Call<'_>, subject: &Subject) {
    let (function, arguments, result) = (call.function.name(), call.arguments, call.result);
    event!(Query on subject.device.as_ref(), {
        function: function,
        attribute: subject.attribute.map(shown),
        count: subject.count,
        arguments: shown(arguments),
        result: shown(result),
        value: subject.value.as_deref(),
    }, "{function}({arguments}) = {result}");
}

pub fn failure(call: &Call<'_>, subject: &Subject, reason: Option<&str>) {
    let (function, arguments, error) = (call.function.name(), call.arguments, call.error);
    event!(Failure on subject.device.as_ref(), {
        function: function,
        error: shown(error),
        display: subject.display.map(shown),
        attribute: subject.attribute.map(shown),
        reason: reason,
        arguments: shown(arguments),
    }, "{error} from {function}({arguments}){}", clause(": ", reason));
}

pub fn call(call: &Call<'_>, duration: Duration) {
    let (function, arguments, result) = (call.function.name(), call.arguments, call.result);
    let (error, nanoseconds) = (call.error, duration.as_nanos() as u64);
    event!(Level::TRACE => Call, {
        function: function,
        error: shown(error),
        duration_ns: nanoseconds,
        result: shown(result),
        arguments: shown(arguments)
    }, "{function}({arguments}) = {result} [{error}, {nanoseconds} ns]");
}

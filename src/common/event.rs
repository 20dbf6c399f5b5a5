//! The trace's events, as the library writes them and the command reads them.
//!
//! Users keep their traces: a kind or a field may be added, but none is renamed or changes its meaning.

use std::fmt;

/// The `v` of every JSON line.
pub const VERSION: u32 = 1;

macro_rules! kinds {
    ($($kind:ident $name:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Kind {
            $($kind,)*
        }

        impl Kind {
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$kind => $name,)*
                }
            }
        }

        impl Event {
            /// `None` for a kind that a later release has added.
            pub fn kind(&self) -> Option<Kind> {
                match self.event.as_str() {
                    $($name => Some(Kind::$kind),)*
                    _ => None,
                }
            }
        }
    };
}

kinds! {
    Library "library", Process "process", Variable "variable", Loaded "loaded", Extensions "extensions",
    Device "device", Probe "probe", Probed "probed", PassedOver "passed_over",
    Allocation "allocation", Selected "selected", Unmet "unmet", Notice "notice",
    Wanted "wanted", Display "display", Refused "refused", Initialized "initialized", Terminated "terminated",
    Context "context", Destroyed "destroyed", Renderer "renderer",
    Query "query", Failure "failure", Call "call", Summary "summary",
}

#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Deserialize, serde::Serialize))]
#[cfg_attr(feature = "serde", serde(default))]
pub struct Device {
    pub index: usize,
    pub hash: String,
    pub name: String,
    pub node: Option<String>,
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let node = self.node.as_deref().unwrap_or("no node");
        write!(f, "#{} {} {} ({node})", self.index, self.hash, self.name)
    }
}

/// The fields of all events. Those that an event lacks are empty. LD_PRELOAD.md lists them, but for doctor's events:
///
/// | Event | When | Fields |
/// |---|---|---|
/// | `variable` | After `process`, and at the first request for a display | `name`, `value`, `own`, `continued` |
/// | `loaded` | At the same times, for each library that is not in libc's folder | `path` |
/// | `wanted` | The program has asked for a display, a config, a context or a window | `function`, `display`, `platform`, `client_api`, the first 64 `attributes`, `own`, `rdev`, the `count` of configs |
/// | `probe`, `probed` | A probe starts, and has returned | `target`: a node, `#` and an index, `default` or `surfaceless` |
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Deserialize), serde(default))]
pub struct Event {
    pub v: u32,
    /// Seconds since 1970.
    pub time: f64,
    pub pid: u32,
    pub tid: u32,
    /// The name of its `Kind`.
    pub event: String,
    pub device: Option<Device>,
    pub reason: String,

    // `library` and `extensions`
    pub program: String,
    pub path: String,
    /// Absent for the first libEGL of a process.
    pub ordinal: Option<usize>,
    pub rank: Option<usize>,
    pub host: Option<String>,
    pub added: String,
    pub hidden: String,

    // `process` and `variable`
    pub script: Option<String>,
    pub job: Option<String>,
    pub user: Option<String>,
    /// Milliseconds since 1970.
    pub started: Option<u64>,
    pub forked: bool,
    /// The inode of the process's pid namespace.
    pub namespace: Option<u64>,
    pub folder: Option<String>,
    pub loader: Option<String>,
    pub libc: Option<String>,
    pub name: String,
    /// `value` continues the previous event's, which was too long for one event.
    pub continued: bool,
    /// The process set this variable itself, or passed a native display of its own.
    pub own: bool,

    // `device`, `passed_over`, `probe` and `probed`
    pub origin: String,
    pub uuid: String,
    pub bus: Option<String>,
    pub driver: Option<String>,
    pub card: Option<String>,
    pub render_node: Option<String>,
    pub unregistered: bool,
    pub node: String,
    pub gpu: bool,
    pub target: String,

    // `selected`, `unmet` and `notice`
    pub selectors: String,
    pub id: String,
    pub api: String,

    // `allocation`, `initialized` and `renderer`
    /// The scheduler's variables that count, as `NAME=VALUE`.
    pub variables: String,
    /// Whether the device is in the job's allocation: `inside`, `outside` or `unknown`.
    pub allocation: Option<String>,

    // Displays and contexts
    pub display: String,
    pub request: String,
    pub translation: String,
    pub context: String,
    pub renderer: String,
    /// Absent if GL did not name the renderer.
    pub software: Option<bool>,
    /// Whether the device matches the selectors of `run --expect`.
    pub expected: Option<bool>,

    /// The nodes of GPUs that the process has open, separated by spaces. `summary` has it too.
    pub open_nodes: String,

    // `wanted`. Tokens are numbers here, so that they can be passed to EGL again.
    pub platform: Option<u32>,
    /// The `st_rdev` of the DRM node under the program's `gbm_device`.
    pub rdev: Option<u64>,
    pub client_api: Option<u32>,
    pub attributes: Vec<(i32, i64)>,

    // `query`, `failure` and `call`. `arguments` and `result` are for people.
    pub function: String,
    pub arguments: String,
    pub result: String,
    pub error: String,
    pub duration_ns: u64,
    /// The attribute or string that a device was asked for.
    pub attribute: Option<String>,
    /// The answer to that, or a variable's value.
    pub value: Option<String>,
    /// How many devices or configs the program was given.
    pub count: Option<u64>,

    // `summary`
    pub displays: u64,
    pub contexts: u64,
    pub frames: u64,
}

impl Event {
    pub fn is(&self, kind: Kind) -> bool {
        self.event == kind.name()
    }

    pub fn has_failed(&self) -> bool {
        !matches!(self.error.as_str(), "" | "EGL_SUCCESS")
    }
}

//! What a process looked for among the devices, and did not find.
//!
//! A program compares devices in its own code, so a trace never has the CUDA ordinal or the index that it wanted.
//! It has only the `eglQueryDevice*` calls, their results, and whether a display followed.

use common::selector::by_name;
use serde::Serialize;

use super::few::{Few, OTHERS};
use crate::trace::{Device, Event, Kind};

const CUDA: &str = "EGL_CUDA_DEVICE_NV";

/// What programs tell devices apart by, the most telling first.
const PROPERTIES: [(&str, &str); 10] = [
    (CUDA, "a CUDA ordinal"),
    ("EGL_DRM_RENDER_NODE_FILE_EXT", "a render node"),
    ("EGL_DRM_DEVICE_FILE_EXT", "a card node"),
    ("EGL_DEVICE_UUID_EXT", "a UUID"),
    ("EGL_DEVICE_HASH_MESA", "a hash"),
    ("EGL_RENDERER_EXT", "a name"),
    ("EGL_VENDOR", "a vendor"),
    ("EGL_DRIVER_NAME_EXT", "a driver name"),
    ("EGL_DRIVER_UUID_EXT", "a driver UUID"),
    ("EGL_EXTENSIONS", "a device extension"),
];

#[derive(Serialize)]
pub struct NotFound {
    pub id: &'static str,
    pub wanted: String,
    pub found: String,
    /// Whether it may have wanted an index that the list does not have.
    #[serde(skip)]
    pub is_by_index: bool,
}

/// The results of one query, by `#index` of the device. `None` is a failure, or NULL.
type Answers = Few<Option<String>, 16>;

/// How the program went on.
#[derive(Clone, Copy, Default, PartialEq)]
enum Sequel {
    #[default]
    NoDisplay,
    /// It asked for CUDA ordinals, and then for the default display.
    FellBack,
    Display,
}

#[derive(Default)]
pub struct Search {
    /// The longest list that the program was given.
    listed: Option<u64>,
    /// By `#index`, whether the program was shown them or not. Each has its first name, and any later one.
    devices: Few<(Device, Option<String>), 16>,
    /// Why the shim made no `EGLDeviceEXT` for a GPU, by its node.
    passed_over: Few<String, 4>,
    /// By the token that was queried, such as `EGL_CUDA_DEVICE_NV`.
    questions: Few<Answers, 16>,
    sequel: Sequel,
    /// The last display's handle, and the platform that was asked for.
    last_display: Option<(String, String)>,
    pub unmet_selectors: Option<String>,
    used_bad_handle: bool,
    /// Displays that could not be had, and why.
    denied: Few<String, 8>,
}

impl Search {
    pub fn note(&mut self, event: &Event) {
        let on_device = |what: &str| match &event.device {
            Some(device) => format!("{what} on #{}", device.index),
            None => what.into(),
        };
        self.name(event);
        match (event.kind(), event.function.as_str()) {
            (Some(Kind::PassedOver), _) if event.gpu => {
                *self.passed_over.entry(&event.node) = event.reason.clone()
            }
            (Some(Kind::Unmet), _) => self.unmet_selectors = Some(event.selectors.clone()),
            (Some(Kind::Query), "eglQueryDevicesEXT") => self.listed = self.listed.max(event.count),
            (
                Some(Kind::Query | Kind::Failure),
                "eglQueryDeviceAttribEXT" | "eglQueryDeviceStringEXT" | "eglQueryDeviceBinaryEXT",
            ) => self.note_question(event),
            (Some(Kind::Failure), "eglInitialize") => {
                let request = match &self.last_display {
                    Some((handle, request)) if event.display == *handle => request,
                    _ => "a display",
                };
                let found = format!("eglInitialize gave {}: {}", event.error, event.reason);
                *self.denied.entry(&on_device(request)) = found.trim_end_matches(": ").into();
            }
            (Some(Kind::Refused), _) if is_for_no_device(event) => self.used_bad_handle = true,
            (Some(Kind::Refused), _) => {
                *self.denied.entry(&on_device(&event.request)) = event.reason.clone();
                self.sequel = Sequel::Display;
            }
            (Some(Kind::Display), _) => self.note_display(event),
            _ => {}
        }
    }

    fn name(&mut self, event: &Event) {
        if let Some(device) = &event.device {
            let (first, later) = self.devices.entry(&format!("#{}", device.index));
            if first.hash != device.hash {
                (*first, *later) = (device.clone(), None);
            } else if first.name != device.name {
                *later = Some(device.name.clone());
            }
        }
    }

    /// The hash and the first name of each device whose name has changed, with its later name.
    pub fn renamings(&self) -> impl Iterator<Item = ((String, String), String)> {
        let devices = self.devices.iter().map(|(_, named)| named.clone());
        devices.filter_map(|(first, later)| Some(((first.hash, first.name), later?)))
    }

    pub fn devices_mut(&mut self) -> impl Iterator<Item = &mut Device> {
        self.devices.values_mut().map(|(first, _)| first)
    }

    fn note_display(&mut self, event: &Event) {
        self.last_display = Some((event.display.clone(), event.request.clone()));
        let is_default = event.request == "EGL_DEFAULT_DISPLAY" && event.device.is_none();
        self.sequel = match (self.sequel, self.questions.get(CUDA)) {
            (Sequel::NoDisplay | Sequel::FellBack, Some(_)) if is_default => Sequel::FellBack,
            _ => Sequel::Display,
        };
    }

    fn note_question(&mut self, event: &Event) {
        let Some(device) = &event.device else {
            self.used_bad_handle |= event.error == "EGL_BAD_DEVICE_EXT";
            return;
        };
        let Some(property) = &event.attribute else {
            return;
        };
        let answer = match event.function.as_str() {
            _ if event.has_failed() => None,
            "eglQueryDeviceAttribEXT" => event.value.clone(),
            "eglQueryDeviceStringEXT" => event.value.as_ref().map(|text| format!("{text:?}")),
            // The trace does not have the bytes.
            _ => Some("one".into()),
        };
        let answers = self.questions.entry(property);
        let known = answers.entry(&format!("#{}", device.index));
        if known.is_none() {
            *known = answer;
        }
    }

    pub fn not_found(&self) -> Vec<NotFound> {
        let mut all = Vec::new();
        let mut add = |id, wanted, found| {
            all.push(NotFound {
                id,
                wanted,
                found,
                is_by_index: id == "index",
            })
        };

        // Whatever else went wrong follows from this.
        if let Some(selectors) = &self.unmet_selectors {
            let wanted = format!("a device for EGL_SHIM_DEVICE={selectors}");
            let found = match self.labels(&self.devices).as_str() {
                "" => "no devices at all".into(),
                labels => format!("no match among {labels}"),
            };
            add("selector", wanted, found + &self.other_gpus());
            return all;
        }

        if self.listed == Some(0) {
            let found = format!("an empty list{}", self.other_gpus());
            add("empty-list", "any device".into(), found);
        }
        if let Some(count @ 1..) = self.listed.filter(|_| self.used_bad_handle) {
            let found = format!(
                "{}; it used a handle that is not in the list",
                indices(count)
            );
            add("index", "a device by its index".into(), found);
        } else if self.used_bad_handle && self.listed.is_none() {
            let found = "a handle that is no device; it never listed them".into();
            add("handle", "a device by its handle".into(), found);
        }
        for (property, answers) in self.questions.iter() {
            if is_missing(answers) {
                let found = format!("none on {}", self.labels(answers));
                add("no-device-has-it", describe(property), found);
            }
        }
        for (wanted, reason) in self.denied.iter() {
            add("display", wanted.into(), reason.clone());
        }
        if !self.used_bad_handle {
            all.extend(self.none_taken());
        }
        all
    }

    /// The program took none of the devices that it listed.
    fn none_taken(&self) -> Option<NotFound> {
        let count = self.listed.filter(|&count| count > 0)?;
        let sequel = match self.sequel {
            Sequel::NoDisplay => "it opened no display",
            Sequel::FellBack => "it opened the default display instead",
            Sequel::Display => return None,
        };
        let asked = |&(property, _): &(&'static str, _)| {
            self.questions.get(property).map(|it| (property, it))
        };
        let Some((property, answers)) = PROPERTIES.iter().find_map(asked) else {
            return Some(NotFound {
                id: "none-taken",
                wanted: "perhaps a device by its index".into(),
                found: format!("{}; {sequel}", indices(count)),
                is_by_index: true,
            });
        };
        if is_missing(answers) {
            // `not_found` reports this as `no-device-has-it`.
            return None;
        }
        let answers: Vec<_> = answers
            .iter()
            .map(|(device, answer)| format!("{device} has {}", answer.as_deref().unwrap_or("none")))
            .collect();
        Some(NotFound {
            id: "none-taken",
            wanted: format!("perhaps {}", describe(property)),
            found: format!("{}; {sequel}", answers.join(", ")),
            is_by_index: false,
        })
    }

    fn labels<V: Default>(&self, devices: &Few<V, 16>) -> String {
        let named = devices
            .iter()
            .filter_map(|(key, _)| self.devices.get(key).filter(|_| key != OTHERS));
        let mut labels = by_name(named.map(|(device, _)| (device.index, &*device.name)));
        if devices.get(OTHERS).is_some() {
            labels += &format!(", {OTHERS}");
        }
        labels
    }

    fn other_gpus(&self) -> String {
        let clause = |(node, reason)| format!("; {node} was passed over: {reason}");
        self.passed_over.iter().map(clause).collect()
    }
}

/// Whether `EGL_PLATFORM_DEVICE_EXT` was refused because its native display is not an `EGLDeviceEXT`.
fn is_for_no_device(event: &Event) -> bool {
    event.request == "EGL_PLATFORM_DEVICE_EXT"
        && event.device.is_none()
        && event.error != "EGL_BAD_ATTRIBUTE"
}

fn is_missing(answers: &Answers) -> bool {
    answers.iter().all(|(_, answer)| answer.is_none())
}

fn describe(property: &str) -> String {
    match PROPERTIES.iter().find(|it| it.0 == property) {
        Some((_, words)) => format!("{words} ({property})"),
        None => format!("the device property {property}"),
    }
}

fn indices(count: u64) -> String {
    match count {
        1 => "only index 0".into(),
        _ => format!("only indices 0 to {}", count - 1),
    }
}

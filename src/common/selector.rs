//! The language of `EGL_SHIM_DEVICE`.

use std::ops::RangeInclusive;

use crate::drm::{Bus, DeviceType, PciAddress};

/// Ends the message for a selector that matches nothing. Doctor leaves it out when it quotes that.
pub const ASK_DOCTOR: &str = "; `egl-shim doctor` may say why";

/// The most bytes in the variable, and the most selectors.
const BYTES_LIMIT: usize = 16384;
const COUNT_LIMIT: usize = 256;
/// A number below this is a device's index. Any other is part of a model's name, such as 4090.
pub const INDEX_LIMIT: usize = 256;

/// One item of the list.
#[derive(Clone, Debug, PartialEq)]
pub struct Item<'a> {
    pub typed: &'a str,
    pub selector: Selector,
    pub pick: Pick,
}

impl Item<'_> {
    /// Whether it reads the rank or the GPUs that a launcher gives each worker.
    pub fn depends_on_launcher(&self) -> bool {
        self.pick == Pick::Rank || matches!(self.selector, Selector::Job(_) | Selector::Cuda(_))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Selector {
    Index(usize),
    /// A path, or a name in `/dev/dri` or its `by-path`, as typed.
    Node(String),
    Bus(OnBus),
    Hash(u32),
    /// Hex digits: all 32, or the first few, as CUDA allows after `GPU-`.
    Uuid(String),
    /// In lower case, with one space between its words.
    Name(String),
    All,
    Software,
    Type(DeviceType),
    /// The GPUs that this process may open, and that can draw.
    Hardware,
    /// The GPUs that CUDA sees.
    Cuda(Numbers),
    /// The GPUs that the scheduler gave this process.
    Job(Numbers),
    /// As `job` if the job has a GPU, and else as `software`.
    Auto,
}

/// The range in `cuda:4-7` or `job:1`. `None` means all of the group's GPUs.
pub type Numbers = Option<RangeInclusive<usize>>;

#[derive(Clone, Debug, PartialEq)]
pub enum OnBus {
    Pci(PciAddress),
    /// A platform or USB address, as `egl-shim list` prints it.
    Address(String),
    /// PCI's vendor and device ids.
    Ids((u16, u16)),
}

/// Which of a selector's GPUs are taken.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pick {
    All,
    /// One, by the local rank.
    Rank,
    /// The one that the fewest processes were spread to.
    Spread,
}

const KEYWORDS: [(&str, Selector); 8] = [
    ("all", Selector::All),
    ("software", Selector::Software),
    ("integrated", Selector::Type(DeviceType::Integrated)),
    ("discrete", Selector::Type(DeviceType::Discrete)),
    ("hardware", Selector::Hardware),
    ("cuda", Selector::Cuda(None)),
    ("job", Selector::Job(None)),
    ("auto", Selector::Auto),
];

impl OnBus {
    pub fn fits(&self, bus: &Bus) -> bool {
        match (self, bus) {
            (Self::Pci(wanted), Bus::Pci { address, .. }) => address == wanted,
            (Self::Ids(wanted), &Bus::Pci { vendor, device, .. }) => (vendor, device) == *wanted,
            (Self::Address(wanted), bus) => fold(&bus.to_string()) == *wanted,
            _ => false,
        }
    }
}

/// The keyword that may have been meant by a name that matches nothing.
pub fn suggestion(selector: &Selector) -> Option<&'static str> {
    let Selector::Name(name) = selector else {
        return None;
    };
    match fold(name).as_str() {
        "cpu" | "sw" => Some("software"),
        "gpu" | "hw" => Some("hardware"),
        "igpu" => Some("integrated"),
        "dgpu" | "dedicated" => Some("discrete"),
        "slurm" | "ray" => Some("job"),
        word => {
            let is_near = |keyword: &&str| {
                is_within(word.as_bytes(), keyword.as_bytes(), 1 + keyword.len() / 8)
            };
            let picks = [
                "rank",
                "job:rank",
                "cuda:rank",
                "spread",
                "job:spread",
                "cuda:spread",
            ];
            KEYWORDS
                .map(|it| it.0)
                .into_iter()
                .chain(picks)
                .find(is_near)
        }
    }
}

/// Lists devices briefly, for the message about a selector that matches none: `#0 to #7 NAME, #8 OTHER`.
pub fn by_name<'a>(devices: impl Iterator<Item = (usize, &'a str)>) -> String {
    let devices = Vec::from_iter(devices);
    let runs = devices.chunk_by(|a, b| a.0 + 1 == b.0 && a.1 == b.1);
    let words = runs.map(|run| match run {
        [(first, name), .., (last, _)] => format!("#{first} to #{last} {name}"),
        _ => format!("#{} {}", run[0].0, run[0].1),
    });
    Vec::from_iter(words).join(", ")
}

/// Whether the edit distance is at most `slips`. A slip is a letter added, dropped or changed, or two swapped.
fn is_within(typed: &[u8], meant: &[u8], slips: usize) -> bool {
    let same = typed.iter().zip(meant).take_while(|(a, b)| a == b).count();
    let (typed, meant) = (&typed[same..], &meant[same..]);
    let skipping = |a: usize, b: usize| {
        let rest = typed.get(a..).zip(meant.get(b..));
        rest.is_some_and(|(typed, meant)| is_within(typed, meant, slips - 1))
    };
    let is_swap = matches!((typed, meant), ([a, b, ..], [c, d, ..]) if (a, b) == (d, c));
    typed == meant
        || (slips > 0
            && (skipping(1, 0) || skipping(0, 1) || skipping(1, 1) || (is_swap && skipping(2, 2))))
}

pub fn parse_list(list: &str) -> Result<Vec<Item<'_>>, String> {
    if list.len() > BYTES_LIMIT {
        return Err(format!("it is longer than {BYTES_LIMIT} bytes"));
    }
    let items: Vec<&str> = list
        .split(',')
        .map(str::trim)
        .filter(|item| !item.is_empty())
        .collect();
    if items.len() > COUNT_LIMIT {
        return Err(format!("it has more than {COUNT_LIMIT} selectors"));
    }
    items.into_iter().map(parse_item).collect()
}

fn parse_item(typed: &str) -> Result<Item<'_>, String> {
    let (before, last) = typed.rsplit_once(':').unwrap_or(("", typed));
    let (rest, pick) = match fold(last).trim_end_matches('!') {
        "rank" => (before.trim(), Pick::Rank),
        "spread" => (before.trim(), Pick::Spread),
        _ => (typed, Pick::All),
    };
    match parse(if rest.is_empty() { "hardware" } else { rest }) {
        Selector::Cuda(Some(range)) | Selector::Job(Some(range)) if range.is_empty() => Err(
            format!("the range in \"{typed:.200}\" must go from the lower number to the higher"),
        ),
        selector => Ok(Item {
            typed,
            selector,
            pick,
        }),
    }
}

/// Lower case, without spaces.
pub fn fold(text: &str) -> String {
    text.chars()
        .filter(|character| !character.is_whitespace())
        .map(|it| it.to_ascii_lowercase())
        .collect()
}

fn number(digits: &str) -> Option<usize> {
    digits.parse().ok().filter(|_| !digits.starts_with('+'))
}

fn hex(digits: &str, most: usize) -> Option<u32> {
    u32::from_str_radix(digits, 16)
        .ok()
        .filter(|_| digits.len() <= most && !digits.starts_with('+'))
}

fn parse(item: &str) -> Selector {
    let folded = fold(item);
    // `DRI_PRIME` takes a final `!`, and `lspci -nn` puts ids in brackets.
    let word = folded.trim_end_matches('!');
    let word = word
        .strip_prefix('[')
        .and_then(|word| word.strip_suffix(']'))
        .unwrap_or(word);

    let index = number(word.trim_start_matches('#')).filter(|&index| index < INDEX_LIMIT);
    if let Some(keyword) = keyword(word) {
        keyword
    } else if let Some(index) = index {
        Selector::Index(index)
    } else if is_node(word) {
        Selector::Node(item.into())
    } else if let Some(address) = PciAddress::parse(word.strip_prefix("pci-").unwrap_or(word)) {
        Selector::Bus(OnBus::Pci(address))
    } else if word.starts_with("platform-") || word.starts_with("usb-") {
        Selector::Bus(OnBus::Address(word.into()))
    } else if let Some(ids) = pci_ids(word) {
        Selector::Bus(OnBus::Ids(ids))
    } else if let Some(hash) = word.strip_prefix("0x").and_then(|digits| hex(digits, 8)) {
        Selector::Hash(hash)
    } else if let Some(digits) = uuid_digits(word) {
        Selector::Uuid(digits)
    } else {
        Selector::Name(
            Vec::from_iter(item.split_whitespace())
                .join(" ")
                .to_ascii_lowercase(),
        )
    }
}

fn keyword(word: &str) -> Option<Selector> {
    if let Some((_, selector)) = KEYWORDS.into_iter().find(|it| it.0 == word) {
        return Some(selector);
    }
    let (group, digits) = word.split_once(':')?;
    let (first, last) = digits.split_once('-').unwrap_or((digits, digits));
    let numbers = Some(number(first)?..=number(last)?);
    match group {
        "cuda" => Some(Selector::Cuda(numbers)),
        "job" => Some(Selector::Job(numbers)),
        _ => None,
    }
}

fn is_node(word: &str) -> bool {
    let is_numbered = |kind: &str| word.strip_prefix(kind).and_then(number).is_some();
    let is_link = word.ends_with("-card") || word.ends_with("-render");
    let is_path = word.starts_with(['/', '.']) || word.starts_with("by-path/");
    is_numbered("card") || is_numbered("renderd") || is_link || is_path
}

fn pci_ids(word: &str) -> Option<(u16, u16)> {
    let id = |digits: &str| hex(digits.trim_start_matches("0x"), 4).map(|id| id as u16);
    let (vendor, device) = word.split_once(':')?;
    id(vendor).zip(id(device))
}

fn uuid_digits(word: &str) -> Option<String> {
    let (digits, fewest) = match word.strip_prefix("gpu-") {
        Some(start) => (start.replace('-', ""), 1),
        None => (word.replace('-', ""), 32),
    };
    let is_hex = digits.bytes().all(|byte| byte.is_ascii_hexdigit());
    (is_hex && (fewest..=32).contains(&digits.len())).then_some(digits)
}

#[cfg(test)]
mod tests;

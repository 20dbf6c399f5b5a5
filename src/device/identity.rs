//! Hashes and UUIDs. Users store both, so the method must never change.

use std::fmt;
use std::iter::successors;

use super::{Description, Device, Kind, Source};
use crate::drm::Bus;
use crate::trace::Hash;

/// RFC 9562's namespace for URLs.
const NAMESPACE: u128 = 0x6ba7b811_9dad_11d1_80b4_00c04fd430c8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Uuid(pub [u8; 16]);

impl Uuid {
    /// The version 5 UUID of `egl-device-shim:` and `name`.
    pub fn named(name: &str) -> Self {
        let mut digest = sha1_smol::Sha1::from(NAMESPACE.to_be_bytes());
        digest.update(b"egl-device-shim:");
        digest.update(name.as_bytes());
        let digest = digest.digest().bytes();
        let mut bytes: [u8; 16] = std::array::from_fn(|index| digest[index]);
        bytes[6] = bytes[6] & 0x0f | 0x50;
        bytes[8] = bytes[8] & 0x3f | 0x80;
        Self(bytes)
    }

    fn hash(self) -> Hash {
        Hash((u128::from_be_bytes(self.0) >> 96) as u32 & 0x7fff_ffff)
    }
}

impl fmt::Display for Uuid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().enumerate().try_for_each(|(index, byte)| {
            write!(
                f,
                "{}{byte:02x}",
                if [4, 6, 8, 10].contains(&index) {
                    "-"
                } else {
                    ""
                }
            )
        })
    }
}

impl Description {
    /// The text that its hash and UUID are made from. `drivers_uuid` is only called if need be.
    pub fn identity(&self, drivers_uuid: impl FnOnce() -> Option<Uuid>) -> String {
        // What is on the faux bus is no hardware, and has never been named after it.
        let bus = self.hardware.as_ref().map(|hardware| &hardware.bus);
        let place = bus
            .filter(|bus| !matches!(bus, Bus::Faux(_)))
            .map(Bus::identity);
        match (&self.source, self.kind, place) {
            // Mesa lists NVIDIA's cards too, and containers often get them without their DRM nodes.
            (_, _, place) if self.is_nvidias() => {
                match drivers_uuid().map(|it| it.to_string()).or(place) {
                    Some(name) => format!("nvidia/{name}"),
                    None => "display".into(),
                }
            }
            (_, _, Some(place)) => place,
            (Source::Driver { .. } | Source::Display, Kind::Software, None) => "software".into(),
            (_, _, None) => drivers_uuid().map_or("display".into(), |uuid| format!("uuid/{uuid}")),
        }
    }
}

/// The UUID of `identity`, and its first 32 bits without the top one. If that hash is zero or
/// taken, the next of `identity#2`, `identity#3` and so on is used.
fn assign(identity: &str, taken: &[Hash]) -> (Hash, Uuid) {
    let mut uuid = Uuid::named(identity);
    for attempt in 2.. {
        if uuid.hash().0 != 0 && !taken.contains(&uuid.hash()) {
            break;
        }
        uuid = Uuid::named(&format!("{identity}#{attempt}"));
    }
    (uuid.hash(), uuid)
}

impl Device {
    fn hash_and_uuid(&self) -> (Hash, Uuid) {
        *self.identity.get_or_init(|| {
            let previous = |device: &Device| device.place.get()?.previous;
            let earlier = successors(previous(self), |device| previous(device));
            let taken: Vec<Hash> = earlier.map(Device::hash).collect();
            assign(&self.description().identity(|| self.drivers_uuid()), &taken)
        })
    }

    pub fn hash(&self) -> Hash {
        self.hash_and_uuid().0
    }

    /// The driver's own, if it has one and can give it.
    pub fn uuid(&self) -> Uuid {
        self.drivers_uuid()
            .unwrap_or_else(|| self.hash_and_uuid().1)
    }
}

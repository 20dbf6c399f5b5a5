//! `:spread`: a process takes the GPU that the fewest living processes were spread to.
//!
//! Each holds a *place*: a Unix socket that is bound to `egl-shim/HASH/NUMBER` in the abstract namespace.
//! That needs no folder and has no owner, `bind` is atomic, and the kernel frees the name however the
//! process ends. `/proc/net/unix` lists the places of every user in the network namespace.

use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use common::identity::Hash;
use common::settings::is_commands_child;

use super::matching::Test;
use crate::device::Device;
use crate::os::descriptor::{self, Descriptor};
use crate::os::fork;
use crate::os::sync::Shared;
use crate::trace::notice::Notice;

const PREFIX: &str = "egl-shim/";

/// A GPU, and a number that no other process has there.
type Place = (Hash, usize);

enum Claim {
    Held(Descriptor),
    /// `egl-shim` is only asking what a program would get. A place would push workers that start meanwhile elsewhere.
    NotWanted,
    Failed(io::Error),
}

/// The GPUs that this process or its parent was spread to, each with the pid of the process that has the place.
static SPREAD_TO: Shared<Vec<(Hash, u32)>> = Shared::new(Vec::new());

/// `gpus` are indexes in `all`. Only the one that is about to be taken is asked whether it `draws`.
pub fn take_place(all: &[&Device], mut gpus: Vec<usize>, draws: Test<'_>) -> Option<usize> {
    // A process stays on its GPU when its list is made again, and in each of its libEGLs.
    let earlier = SPREAD_TO.get();
    let is_its_gpu = |&index: &usize| earlier.iter().any(|it| it.0 == all[index].hash());
    if let Some(index) = gpus
        .iter()
        .copied()
        .filter(is_its_gpu)
        .find(|&it| draws(it))
    {
        return Some(index);
    }
    while !gpus.is_empty() {
        let (position, claimed) = claim(&Vec::from_iter(gpus.iter().map(|&it| all[it].hash())));
        let index = gpus.remove(position);
        if draws(index) {
            note(all[index], claimed);
            return Some(index);
        } else if let Claim::Held(socket) = claimed {
            socket.close();
        }
    }
    None
}

/// A forked child inherits its parent's device list, and so its GPU. This takes a place there, and gives a notice.
pub fn follow_parent(devices: &[&Device]) {
    let spread_to = SPREAD_TO.get();
    let mut inherited = spread_to.iter().filter(|it| it.1 != fork::process());
    if let Some(device) = inherited.find_map(|(gpu, _)| devices.iter().find(|it| it.hash() == *gpu))
    {
        note(device, claim(&[device.hash()]).1);
        Notice::NotSpread.give(format!(
            "this process keeps its parent's {}, since it was forked after the parent had chosen; \
             start workers before the parent uses EGL, or by \"spawn\"",
            device.mention()
        ));
    }
}

fn note(device: &Device, claimed: Claim) {
    let gpu = device.hash();
    SPREAD_TO.with(|all| {
        all.retain(|it| it.0 != gpu);
        all.push((gpu, fork::process()));
    });
    if let Claim::Failed(error) = claimed {
        Notice::NotSpread.give(format!(
            "cannot claim a place on a GPU ({error}), so this process takes {} and is not counted",
            device.mention()
        ));
    }
}

/// The position in `gpus` of the GPU to take, and the claim to a place there.
fn claim(gpus: &[Hash]) -> (usize, Claim) {
    let sockets = std::fs::read("/proc/net/unix").unwrap_or_default();
    let mut taken = places_in(&String::from_utf8_lossy(&sockets));
    loop {
        let (position, place) = next_place(gpus, &taken);
        if is_commands_child() {
            return (position, Claim::NotWanted);
        }
        match bind(place) {
            Err(error) if error.kind() == ErrorKind::AddrInUse => taken.push(place),
            // Sibling workers are likely to fail too. Choose by pid, so that they do not all take one GPU.
            Err(error) => return (fork::process() as usize % gpus.len(), Claim::Failed(error)),
            Ok(socket) => return (position, Claim::Held(socket)),
        }
    }
}

fn bind((gpu, number): Place) -> io::Result<Descriptor> {
    let name = SocketAddr::from_abstract_name(format!("{PREFIX}{gpu}/{number}"))?;
    let socket = UnixDatagram::bind_addr(&name)?;
    // So that no other process can queue datagrams on the socket.
    socket.shutdown(Shutdown::Read)?;
    descriptor::keep_from_children(socket.into())
}

/// `/proc/net/unix` ends a line with the socket's name, and shows an abstract one with `@` in front.
fn places_in(sockets: &str) -> Vec<Place> {
    let place = |line: &str| {
        let name = line.rsplit_once(" @")?.1.strip_prefix(PREFIX)?;
        let (gpu, number) = name.strip_prefix("0x")?.split_once('/')?;
        Some((
            Hash(u32::from_str_radix(gpu, 16).ok()?),
            number.parse().ok()?,
        ))
    };
    sockets.lines().filter_map(place).collect()
}

/// The lowest free number on the GPU with the fewest places taken, the first on a tie.
///
/// Every process tries that number, so the one whose `bind` succeeds knows that no other has come to this GPU since
/// it read `/proc/net/unix`. That is why processes that start at the same instant come out even with no lock.
fn next_place(gpus: &[Hash], taken: &[Place]) -> (usize, Place) {
    let load = |&position: &usize| taken.iter().filter(|it| it.0 == gpus[position]).count();
    let position = (0..gpus.len()).min_by_key(load).unwrap_or(0);
    let mut place = (gpus[position], 0);
    while taken.contains(&place) {
        place.1 += 1;
    }
    (position, place)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_next_place_is_on_the_gpu_with_the_fewest() {
        // The places that are taken, and the next one, as a GPU and a number.
        let cases: [(&[(u32, usize)], _); 5] = [
            (&[], (7, 0)),
            (&[(7, 0), (9, 0)], (5, 0)),
            (&[(7, 0), (5, 0)], (7, 1)),
            (&[(7, 1), (7, 2), (5, 0)], (5, 1)),
            (&[(7, 0), (7, 1), (7, 2), (5, 0), (5, 2)], (5, 1)),
        ];
        let gpus = [Hash(7), Hash(5)];
        for (taken, (gpu, number)) in cases {
            let line = |&(gpu, number): &(u32, usize)| {
                format!(
                    "0: 00000002 00000000 00000000 0002 01 99 @{PREFIX}{}/{number}\n",
                    Hash(gpu)
                )
            };
            let sockets = String::from_iter(taken.iter().map(line)) + "0: 99 /run/other\n";
            let (position, place) = next_place(&gpus, &places_in(&sockets));
            assert_eq!((gpus[position], place), (Hash(gpu), (Hash(gpu), number)));
        }
    }
}

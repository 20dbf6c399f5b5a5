//! Who links which libEGL, worked out as the loader does.
//!
//! The loader itself is not asked. It holds its lock while it runs constructors and destructors,
//! and one of those may be waiting for the very thread that calls EGL.

use std::collections::BTreeMap;
use std::ffi::{CStr, CString};
use std::sync::Arc;

use crate::os::loader::Address;
use crate::os::object::{self, Changes, Object, is_in_shim};
use crate::os::sync::Shared;

/// No partial interposer bothers with this function, so whoever defines it is a whole EGL. Its
/// address tells one libEGL from another under any file name, and through a stub such as
/// Rockchip's.
pub const IDENTITY_SYMBOL: &CStr = c"eglWaitNative";

/// The loaded objects at one moment, in the order of loading. An index is a place in that order.
pub struct Links {
    pub changes: Changes,
    nodes: Vec<Node>,
    /// How many objects came with the program. They are in the global scope.
    at_start: usize,
}

struct Node {
    object: Object,
    needed: Vec<usize>,
    /// If it is a libEGL, or the shim.
    identity: Option<Address>,
}

impl Links {
    pub fn current() -> Arc<Self> {
        static LAST: Shared<Option<Arc<Links>>> = Shared::new(None);
        let changes = object::changes();
        let last = LAST
            .with(|last| last.clone())
            .filter(|last| last.changes == changes);
        last.unwrap_or_else(|| {
            let links = Arc::new(Self::read(changes));
            LAST.with(|last| last.replace(links.clone()));
            links
        })
    }

    fn read(changes: Changes) -> Self {
        let mut by_name = BTreeMap::<CString, usize>::new();
        let mut read = Vec::new();
        object::inspect_all(|object, dynamic| {
            for name in dynamic.soname().into_iter().chain(object.names()) {
                by_name.entry(name.into()).or_insert(read.len());
            }
            let needed: Vec<CString> = dynamic.needed().map(CString::from).collect();
            read.push((object, needed, dynamic.definition(IDENTITY_SYMBOL)));
        });
        let node = |(object, needed, identity): (Object, Vec<CString>, _)| Node {
            object,
            needed: needed
                .iter()
                .filter_map(|name| by_name.get(name).copied())
                .collect(),
            identity,
        };
        let mut links = Self {
            changes,
            nodes: read.into_iter().map(node).collect(),
            at_start: 0,
        };
        links.at_start = links.end_of_group(0);
        links
    }

    /// One `dlopen` loads a library and then all that it needs and that is new. This is the index
    /// after the last of those. The program's group includes the preloads.
    fn end_of_group(&self, root: usize) -> usize {
        let (mut index, mut end) = (root, root + 1);
        while index < end.min(self.nodes.len()) {
            end = self.nodes[index]
                .needed
                .iter()
                .fold(end, |end, needed| end.max(needed + 1));
            index += 1;
        }
        end
    }

    /// The library whose `dlopen` loaded this object.
    fn root_of(&self, index: usize) -> usize {
        let mut root = 0;
        while self.end_of_group(root) <= index {
            root = self.end_of_group(root);
        }
        root
    }

    pub fn containing(&self, address: Address) -> Option<usize> {
        self.nodes
            .iter()
            .position(|node| node.object.contains(address))
    }

    pub fn object(&self, index: usize) -> &Object {
        &self.nodes[index].object
    }

    pub fn has(&self, object: &Object) -> bool {
        self.nodes.iter().any(|node| node.object == *object)
    }

    /// The object's identity, if it is a libEGL.
    pub fn libegl_at(&self, index: usize) -> Option<Address> {
        self.nodes[index]
            .identity
            .filter(|identity| !is_in_shim(*identity))
    }

    /// The first libEGL among an object and all that it needs, breadth first. The drop-in's stand-in
    /// needs the shim and then the real library, which is so found.
    pub fn libegl_below(&self, root: usize) -> Option<Address> {
        let (mut scope, mut next) = (vec![root], 0);
        while let Some(&index) = scope.get(next) {
            if let Some(identity) = self.libegl_at(index) {
                return Some(identity);
            }
            for needed in &self.nodes[index].needed {
                if !scope.contains(needed) {
                    scope.push(*needed);
                }
            }
            next += 1;
        }
        None
    }

    fn shim(&self) -> Option<usize> {
        self.nodes
            .iter()
            .position(|node| node.identity.is_some_and(is_in_shim))
    }

    /// The libEGL of the stand-in that has loaded the shim, if it was not there from the start.
    pub fn libegl_of_drop_in(&self) -> Option<Address> {
        let shim = self.shim().filter(|&shim| shim >= self.at_start)?;
        self.libegl_below(
            self.nodes
                .iter()
                .position(|node| node.needed.contains(&shim))?,
        )
    }

    /// The libEGL that came with the program, which takes every linked call. One in front of the
    /// shim is an interposer, as apitrace is.
    pub fn libegl_at_start(&self) -> Option<Address> {
        (self.shim()?..self.at_start).find_map(|index| self.libegl_at(index))
    }

    /// For an object that was opened later: the libEGL in its local scope, and the others that were
    /// there before it, any of which may have been global.
    pub fn local_libegl(&self, index: usize) -> Option<(Address, Vec<Address>)> {
        let root = Some(self.root_of(index)).filter(|&root| root != 0)?;
        let own = self.libegl_below(root)?;
        let older = (self.at_start..root).filter_map(|index| self.libegl_at(index));
        Some((own, older.filter(|&identity| identity != own).collect()))
    }

    /// The libEGLs that a later library links, the newest first.
    pub fn linked_libegls(&self) -> Vec<Address> {
        let mut found = Vec::new();
        let needed = self
            .nodes
            .iter()
            .skip(self.at_start)
            .rev()
            .flat_map(|node| &node.needed);
        for identity in needed.filter_map(|&index| self.libegl_at(index)) {
            if !found.contains(&identity) {
                found.push(identity);
            }
        }
        found
    }
}

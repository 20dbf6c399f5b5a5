//! Random graphs of libraries, and random orders in which to open and close them.

use fastrand::Rng;

const RTLD_LAZY: u32 = 1;
const RTLD_NOW: u32 = 2;
const RTLD_DEEPBIND: u32 = 8;
const RTLD_GLOBAL: u32 = 0x100;

/// It is `libID.so`, and needs only libraries with lower ids.
#[derive(Debug)]
pub struct Library {
    pub id: usize,
    pub is_libegl: bool,
    pub needs: Vec<usize>,
    /// Whether it is linked with `crti.o`, whose `_init` tells the shim that it starts.
    pub has_init: bool,
    pub is_lazy: bool,
    /// The macros of `native/graph/node.c`.
    pub habits: Vec<&'static str>,
}

#[derive(Debug)]
pub struct Graph {
    pub libraries: Vec<Library>,
    pub host_needs: Option<usize>,
}

#[derive(Clone, Copy, Debug)]
pub enum Step {
    Open {
        id: usize,
        flags: u32,
    },
    /// Undoes the nth `Open`.
    Close(usize),
}

fn one_in(odds: u32, random: &mut Rng) -> bool {
    random.u32(..odds) == 0
}

impl Library {
    pub fn has(&self, habit: &str) -> bool {
        self.habits.contains(&habit)
    }

    fn libegl(id: usize, has_init: bool) -> Self {
        Self {
            id,
            is_libegl: true,
            needs: Vec::new(),
            has_init,
            is_lazy: false,
            habits: Vec::new(),
        }
    }

    fn node(earlier: &[Self], has_init: bool, has_own_names: bool, random: &mut Rng) -> Self {
        let ids = |is_libegl: bool| {
            earlier
                .iter()
                .filter(move |it| it.is_libegl == is_libegl)
                .map(|it| it.id)
        };
        let mut needs = Vec::from_iter(ids(false).filter(|_| one_in(3, random)));
        // Some leave `-lEGL` to whoever loads them, and some link two.
        let count = [0, 1, 1, 1, 1, 2][random.usize(..6)];
        needs.extend(random.choose_multiple(ids(true), count));
        random.shuffle(&mut needs);

        let mut habits = vec!["TAIL_CALL", "IN_CONSTRUCTOR", "LOOKS_UP"];
        if has_own_names {
            habits.extend(["DEFINES_FUNCTION", "DEFINES_VARIABLE"]);
            habits.extend(
                earlier
                    .iter()
                    .any(|it| it.has("DEFINES_VARIABLE"))
                    .then_some("USES_VARIABLE"),
            );
        }
        habits.retain(|_| one_in(3, random));
        // The manual's limits: a library with no `_init` is bound at its first call, which must come before it uses a
        // variable. If that is a tail call, there must be no other library that could have made it.
        if !has_init {
            habits.extend(has_own_names.then_some("CALLS_FIRST"));
            if earlier.iter().any(|it| !it.has_init && !it.is_libegl) {
                habits.retain(|&it| it != "TAIL_CALL");
            }
        }
        Self {
            id: earlier.len() + 1,
            is_libegl: false,
            needs,
            has_init,
            is_lazy: random.bool(),
            habits,
        }
    }
}

impl Graph {
    pub fn new(random: &mut Rng) -> Self {
        let (all_have_init, has_own_names) = (one_in(3, random), random.bool());
        let has_init = |random: &mut Rng| all_have_init || !one_in(3, random);
        let libegls = 1..=random.usize(1..=3);
        let mut libraries = Vec::from_iter(libegls.map(|id| Library::libegl(id, has_init(random))));
        for _ in 0..random.usize(2..=5) {
            libraries.push(Library::node(
                &libraries,
                has_init(random),
                has_own_names,
                random,
            ));
        }
        let host_needs = one_in(4, random).then(|| random.usize(1..=libraries.len()));
        Self {
            libraries,
            host_needs,
        }
    }

    pub fn script(&self, random: &mut Rng) -> Vec<Step> {
        // Under `RTLD_DEEPBIND`, the first call of a library with no `_init` may never come to the shim.
        let needs_a_call = |it: &Library| !it.has_init && it.has("USES_VARIABLE");
        let may_deepbind = one_in(3, random) && !self.libraries.iter().any(needs_a_call);
        let (mut open, mut count) = (Vec::new(), 0);
        let step = |_| {
            if !open.is_empty() && one_in(3, random) {
                return Step::Close(open.swap_remove(random.usize(..open.len())));
            }
            open.push(count);
            count += 1;
            let binding = if random.bool() { RTLD_LAZY } else { RTLD_NOW };
            let global = if one_in(4, random) { RTLD_GLOBAL } else { 0 };
            let deep = if may_deepbind && random.bool() {
                RTLD_DEEPBIND
            } else {
                0
            };
            Step::Open {
                id: random.usize(1..=self.libraries.len()),
                flags: binding | global | deep,
            }
        };
        (0..10).map(step).collect()
    }

    /// Otherwise the shim may keep a library that glibc would unload: it cannot hear that one with no
    /// `__cxa_finalize` goes, and two that are bound to each other hold each other.
    pub fn unloads_exactly(&self) -> bool {
        let defines = |it: &Library| it.has("DEFINES_FUNCTION") || it.has("DEFINES_VARIABLE");
        self.libraries.iter().all(|it| it.has_init && !defines(it))
    }

    /// Otherwise the shim may have to hold a library that has not started, which starts it.
    pub fn starts_in_order(&self) -> bool {
        let asks_early =
            |it: &Library| it.has("IN_CONSTRUCTOR") && (it.is_lazy || it.has("LOOKS_UP"));
        self.libraries
            .iter()
            .all(|it| it.has_init && !asks_early(it))
    }

    /// Under `RTLD_DEEPBIND` the shim reaches a library by its `_init`, and leaves some choices to the loader.
    pub fn is_all_reached(&self, script: &[Step]) -> bool {
        let is_deep =
            |step: &Step| matches!(step, Step::Open { flags, .. } if flags & RTLD_DEEPBIND != 0);
        let is_plain =
            |it: &Library| it.is_libegl || (it.has_init && !it.is_lazy && !it.has("LOOKS_UP"));
        !script.iter().any(is_deep) || self.libraries.iter().all(is_plain)
    }
}

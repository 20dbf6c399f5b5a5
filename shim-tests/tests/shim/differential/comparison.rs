//! Runs a client without the shim and then with it, and says what differs.

use std::collections::BTreeSet;
use std::path::Path;

use shim_tests::{Arch, Driver, Output, Run, native, scratch};
use tempfile::TempDir;

/// How the shim gets into a program.
#[derive(Clone, Copy, Debug)]
pub enum Way {
    Preload,
    DropIn,
    /// Preloaded, with `EGL_SHIM_DISABLE=1`.
    Disabled,
}

/// Which DRM nodes a client may have the shim open.
#[derive(Clone, Copy, PartialEq)]
pub enum Asks {
    /// Those that are opened without the shim, and those of its display's device, if it asks and prints them.
    ForItsOwnDisplay,
    /// Any: once it sees the extensions, it asks for the list of devices, or for whichever GPU there is.
    ForAnyGpu,
}

/// A program that renders, prints what it got, and exits with 0.
#[derive(Clone)]
pub struct Client {
    pub line: Vec<String>,
    pub variables: Vec<(&'static str, String)>,
    /// What its standard output says of its pixels. `None` if it says that it drew none.
    pub pixels: fn(&str) -> Option<String>,
    /// Its standard error, without what changes from run to run.
    pub errors: fn(&str) -> String,
    pub asks: Asks,
    pub ways: &'static [Way],
}

impl Client {
    pub fn new(line: &[&str]) -> Self {
        Self {
            line: line.iter().map(|word| word.to_string()).collect(),
            variables: Vec::new(),
            pixels: |stdout| Some(stdout.into()).filter(|it: &String| !it.trim().is_empty()),
            errors: |stderr| stderr.into(),
            asks: Asks::ForItsOwnDisplay,
            ways: &[Way::Preload, Way::DropIn],
        }
    }

    pub fn env(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.variables.push((name, value.into()));
        self
    }

    /// With the shim preloaded, under `native/watch.c`.
    pub fn run<'a>(&self) -> Run<'a> {
        let run = self
            .line
            .iter()
            .fold(Run::new(&[&native("watch")]), Run::arg);
        let variables = self.variables.iter();
        variables.fold(run, |run, (name, value)| run.env(name, value))
    }
}

/// What a run that worked left behind.
struct Success {
    pixels: String,
    errors: String,
    nodes: BTreeSet<String>,
    asked_about: BTreeSet<String>,
}

/// The DRM nodes that were opened during a `Client::run`.
pub fn opened_nodes(output: &Output) -> BTreeSet<String> {
    let Some((_, nodes)) = output.stdout.rsplit_once("\nopened=") else {
        panic!("the watcher did not finish: {output:?}")
    };
    nodes.split_whitespace().map(String::from).collect()
}

fn attempt(client: &Client, run: &Run) -> Result<Success, String> {
    let output = run.output();
    let nodes = opened_nodes(&output);
    let (stdout, _) = output.stdout.rsplit_once("\nopened=").unwrap();
    let (0, Some(pixels)) = (output.code, (client.pixels)(stdout)) else {
        let (code, stderr) = (output.code, &output.stderr);
        return Err(format!("exit {code}\n{stdout:.1500}\n{stderr:.1500}"));
    };
    let rows = output.rows().into_iter();
    Ok(Success {
        pixels,
        errors: (client.errors)(&output.stderr),
        nodes,
        asked_about: rows
            .filter_map(|mut row| row.remove("asked_about"))
            .collect(),
    })
}

fn difference(client: &Client, alone: &Success, with: &Success) -> Option<String> {
    let more_nodes = &(&with.nodes - &alone.nodes) - &with.asked_about;
    if with.pixels != alone.pixels {
        Some(format!("it drew {:?}, not {:?}", with.pixels, alone.pixels))
    } else if with.errors != alone.errors {
        Some(format!("it said {:?}, not {:?}", with.errors, alone.errors))
    } else if client.asks == Asks::ForItsOwnDisplay && !more_nodes.is_empty() {
        Some(format!("it also opened {more_nodes:?}"))
    } else {
        None
    }
}

#[derive(Debug, PartialEq)]
pub enum Verdict {
    /// It does not work without the shim, so there is nothing to compare.
    FailsAlone(String),
    Same,
    Worse(Vec<String>),
}

/// One driver in one place: a fixture machine, a `Vm`, a window system.
pub struct Comparison<'a> {
    driver: Driver,
    place: Box<dyn Fn(Run<'a>) -> Run<'a> + 'a>,
    cache: TempDir,
    drop_in_path: std::cell::OnceCell<String>,
}

impl<'a> Comparison<'a> {
    pub fn new(driver: &Driver, place: impl Fn(Run<'a>) -> Run<'a> + 'a) -> Self {
        Self {
            driver: driver.clone(),
            place: Box::new(place),
            cache: scratch(),
            drop_in_path: Default::default(),
        }
    }

    /// The library path, with the drop-in's folder in front.
    fn drop_in_path(&self) -> String {
        let mut run = Run::command(&["path", "--drop-in"]).with(&self.driver);
        if let Some(folder) = self.driver.folder(Arch::Host) {
            let unversioned = format!("{folder}/libEGL.so");
            if Path::new(&unversioned).exists() && !Path::new(&self.driver.library()).exists() {
                run = run.arg("--vendor").arg(unversioned);
            }
        }
        let run = (self.place)(run.env("XDG_CACHE_HOME", self.cache.path()));
        let mut path = run.ok().stdout.trim_end().to_string();
        for (name, value) in run.plain_command().get_envs() {
            if name == "LD_LIBRARY_PATH" {
                path = format!("{path}:{}", value.unwrap().display());
            }
        }
        path
    }

    fn enter(&self, run: Run<'a>, way: Way) -> Run<'a> {
        match way {
            Way::Preload => run,
            Way::Disabled => run.env("EGL_SHIM_DISABLE", "1"),
            Way::DropIn => {
                let path = self.drop_in_path.get_or_init(|| self.drop_in_path());
                run.without_shim().env("LD_LIBRARY_PATH", path)
            }
        }
    }

    pub fn verdict(&self, client: &Client) -> Verdict {
        let run = (self.place)(client.run().with(&self.driver));
        let alone = match attempt(client, &run.clone().without_shim()) {
            Ok(alone) => alone,
            Err(failure) => return Verdict::FailsAlone(failure),
        };
        let mut harms = Vec::new();
        for &way in client.ways {
            let harm = match attempt(client, &self.enter(run.clone(), way)) {
                Ok(with) => difference(client, &alone, &with),
                Err(failure) => Some(failure),
            };
            harms.extend(harm.map(|harm| format!("{:?} by {way:?}: {harm}", client.line)));
        }
        match harms.is_empty() {
            true => Verdict::Same,
            false => Verdict::Worse(harms),
        }
    }

    /// The client must work without the shim, and the same with it.
    #[track_caller]
    pub fn assert_same(&self, client: &Client) {
        match self.verdict(client) {
            Verdict::Same => {}
            Verdict::FailsAlone(how) => panic!("{:?} fails with no shim: {how}", client.line),
            Verdict::Worse(harms) => panic!("{}", harms.join("\n")),
        }
    }
}

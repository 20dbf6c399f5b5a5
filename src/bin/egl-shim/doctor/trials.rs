//! Replays what the program asked for, in the environment that it had or in a changed one. The program itself is
//! never run again. With no program, requests for device 0 and for the default display stand in.

use std::process::{Command, Stdio};

use anyhow::Result;

use super::facts::{Attempt, Process, Program, Rendering};
use crate::child::{Request, Task};
use crate::library::linked::Linked;
use crate::lossy;
use crate::survey::change::Step;
use crate::survey::environment::Environment;
use crate::survey::{self, Survey, process::Outcome};

/// A program that asks for more is replayed in part. The requests that came to a result go first.
const MOST_REQUESTS: usize = 8;

pub struct Trials<'a> {
    survey: Survey<'a>,
    /// What doctor gave the program.
    given: Environment,
    /// Each request, with the process that made it and what it got there.
    requests: Vec<(Process, Request, Option<Rendering>)>,
    tried: Vec<((Environment, Request), Attempt)>,
    /// What the drivers have said on standard error.
    pub said: Vec<String>,
}

impl<'a> Trials<'a> {
    pub fn new(survey: Survey<'a>, given: Environment, program: Option<&Program>) -> Self {
        let mut requests = Vec::new();
        if let Some(program) = program {
            for it in &program.requests {
                let process = program.processes[it.process].clone();
                requests.push((process, it.wanted.clone(), it.got));
            }
        }
        requests.sort_by_key(|(.., got)| got.is_none());
        requests.truncate(MOST_REQUESTS);
        if requests.is_empty() {
            let worst_off = program.and_then(Program::worst_off).cloned();
            let process = worst_off.unwrap_or(Process {
                environment: given.clone(),
                ..Process::default()
            });
            requests.push((process.clone(), Request::first_device(), None));
            if !program.is_some_and(|it| it.has_listed_devices) {
                requests.push((process, Request::default(), None));
            }
        }
        Self {
            survey,
            given,
            requests,
            tried: Vec::new(),
            said: Vec::new(),
        }
    }

    fn ask(&self, environment: &Environment, request: Request, steps: &[Step]) -> Result<Outcome> {
        let survey = self.survey.within(environment);
        survey.ask(Task::Replay { request }, steps)
    }

    fn attempt(&mut self, environment: &Environment, request: &Request) -> Result<Attempt> {
        let key = (environment.clone(), request.clone());
        if let Some((_, attempt)) = self.tried.iter().find(|it| it.0 == key) {
            return Ok(attempt.clone());
        }
        // Tracing makes extra driver calls, but only a trace shows that a selector made a window's display headless.
        let steps = if request.has_window {
            survey::traced()
        } else {
            Vec::new()
        };
        let outcome = self.ask(environment, request.clone(), &steps)?;
        let headless = outcome
            .events
            .into_iter()
            .find(|it| it.id == "server-passed-over");
        let answer = outcome.answer;
        let attempt = match answer.error.or(headless.map(|notice| notice.reason)) {
            Some(error) => Attempt::failed(error),
            None => Attempt::on(answer.renderer.unwrap_or_default()),
        };
        let attempt = Attempt {
            request: request.clone(),
            lack: answer.lack,
            device: answer.device,
            open_nodes: answer.open_nodes,
            ..attempt
        };
        self.said.extend(outcome.said);
        self.tried.push((key, attempt.clone()));
        Ok(attempt)
    }

    /// What each request gets, with `change` applied to its process's environment, whatever a launcher would do.
    pub fn replay(&mut self, change: impl Fn(&Environment) -> Environment) -> Result<Vec<Attempt>> {
        let mut attempts = Vec::new();
        for (process, request, _) in self.requests.clone() {
            attempts.push(self.attempt(&change(&process.environment), &request)?);
        }
        Ok(attempts)
    }

    /// Whether `attempts` have the results that the program got.
    pub fn match_the_program(&self, attempts: &[Attempt]) -> bool {
        let mut pairs = self.requests.iter().zip(attempts);
        pairs.all(|((.., got), attempt)| got.is_none_or(|got| got == attempt.result))
    }

    /// What each request gets if the user's command has these steps.
    pub fn with(&mut self, steps: &[Step]) -> Result<Vec<Attempt>> {
        let (given, new) = (self.given.clone(), self.given.changed(steps));
        let mut attempts = self.replay(|environment| environment.relaunched(&given, &new))?;
        if steps.iter().any(|step| step.variable().starts_with("LD_")) {
            for ((process, ..), attempt) in self.requests.iter().zip(&mut attempts) {
                let changed = process.environment.relaunched(&given, &new);
                if link_errors(process, &changed) > link_errors(process, &process.environment) {
                    *attempt = Attempt::failed("the program would not link".into());
                }
            }
        }
        Ok(attempts)
    }

    /// The paths that ld.so tries during the replays, from `LD_DEBUG=libs`. Not all of them exist.
    pub fn files_tried(&self) -> Result<Vec<String>> {
        let (mut files, debug) = (Vec::new(), [Step::set("LD_DEBUG", "libs")]);
        for (process, request, _) in &self.requests {
            for line in self
                .ask(&process.environment, request.clone(), &debug)?
                .said
            {
                files.extend(line.split_once("trying file=").map(|it| it.1.to_string()));
            }
        }
        Ok(files)
    }
}

/// How many libraries, versions and symbols the process's own code would lack. A driver may like a library that
/// is too old for the program. This is what `ldd -r` does: glibc's loader links the files, and runs none of them.
fn link_errors(process: &Process, environment: &Environment) -> usize {
    let Some(loader) = process.loader.as_ref().filter(|it| !it.contains("musl")) else {
        return 0;
    };
    let mut command = Command::new(lossy::path(loader));
    // The libraries that it had loaded are linked too, except those whose soname is now preloaded.
    let soname = |path: &str| Linked::read(path.as_ref()).ok()?.soname;
    let preloaded: Vec<_> = environment.preloads().filter_map(soname).collect();
    let is_kept = |path: &&String| soname(path).is_none_or(|name| !preloaded.contains(&name));
    let plugins: Vec<Step> = process
        .loaded
        .iter()
        .filter(is_kept)
        .cloned()
        .map(Step::Preload)
        .collect();
    environment.changed(&plugins).pass_variables(&mut command);
    command.envs(["LD_TRACE_LOADED_OBJECTS", "LD_WARN", "LD_BIND_NOW"].map(|name| (name, "1")));
    let Ok(output) = command
        .arg(lossy::path(&process.executable))
        .stdin(Stdio::null())
        .output()
    else {
        return 0;
    };
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    let errors = ["not found", "undefined symbol", "cannot be preloaded"];
    errors.iter().map(|error| text.matches(error).count()).sum()
}

//! Runs the rules. A change of environment becomes a command only if it was tried, and did better.

use anyhow::Result;
use common::settings;

use super::facts::{Attempt, Facts, Rendering, is_better, is_no_worse};
use super::rules::{Finding, Fix, RULES, Rule, Topic};
use crate::survey::change::{CommandLine, Step};

pub struct Problem {
    pub id: &'static str,
    pub cause: String,
    /// Those that need no root come first.
    pub remedies: Vec<Remedy>,
}

pub struct Remedy {
    pub text: String,
    pub command: Option<String>,
}

pub struct Diagnosis<'a> {
    pub facts: &'a Facts,
    /// Replays the program's requests with these steps applied.
    pub try_out: &'a mut dyn FnMut(&[Step]) -> Result<Vec<Attempt>>,
    pub command_line: CommandLine,
}

impl Diagnosis<'_> {
    pub fn problems(&mut self) -> Result<Vec<Problem>> {
        let mut problems = Vec::new();
        let mut explained: Vec<Topic> = Vec::new();
        for rule in RULES {
            if !rule.topic.is_open(self.facts, &explained) {
                continue;
            }
            let Some(problem) = self.first_that_holds(rule)? else {
                continue;
            };
            match rule.topic {
                Topic::Program => problems.insert(0, problem),
                _ => problems.push(problem),
            }
            explained.push(rule.topic);
        }
        Ok(problems)
    }

    fn first_that_holds(&mut self, rule: &Rule) -> Result<Option<Problem>> {
        for Finding { cause, fixes } in (rule.find)(self.facts) {
            let remedies = self.remedies(fixes)?;
            if !remedies.is_empty() {
                return Ok(Some(Problem {
                    id: rule.id,
                    cause,
                    remedies,
                }));
            }
        }
        Ok(None)
    }

    /// Of the changes of environment, only the first that does better is kept.
    fn remedies(&mut self, fixes: Vec<Fix>) -> Result<Vec<Remedy>> {
        let (mut remedies, mut tried, mut in_words) = (Vec::new(), None, None);
        let remedy = |text, command| Remedy { text, command };
        for fix in fixes {
            match fix {
                Fix::Advice(text) => remedies.push(remedy(text, None)),
                Fix::AsRoot(text, command) => remedies.push(remedy(text, Some(command))),
                Fix::AsUnderDoctor(text) => {
                    remedies.push(remedy(text, Some(self.command_line.with(&[]))))
                }
                _ if tried.is_some() => {}
                Fix::IfItHelps(text, steps) => {
                    tried = self.try_suspected(steps)?.map(|it| (text, it))
                }
                Fix::Change(text, steps) => match self.try_known(steps)? {
                    Ok(steps) => tried = Some((text, steps)),
                    Err(why) => {
                        let text = format!("{text}. There is no command for that, since {why}");
                        in_words.get_or_insert(remedy(text, None));
                    }
                },
            }
        }
        if let Some((text, steps)) = &mut tried
            && self.settles_for_cpu(steps)?
        {
            *text += ", though it then renders on the CPU and not on the GPU";
        }
        let tried = tried.map(|(text, steps)| remedy(text, Some(self.command_line.with(&steps))));
        Ok(tried.or(in_words).into_iter().chain(remedies).collect())
    }

    /// Whether these steps move a request to the CPU without selecting `software`, on a machine with a GPU.
    fn settles_for_cpu(&mut self, steps: &[Step]) -> Result<bool> {
        if !self.facts.has_gpu() || steps.contains(&Step::select("software")) {
            return Ok(false);
        }
        let attempts = (self.try_out)(steps)?;
        let mut pairs = self.facts.replays.iter().zip(&attempts);
        Ok(pairs.any(|(now, then)| now.result != Rendering::Cpu && then.result == Rendering::Cpu))
    }

    /// The steps and what they give, with a selector added if that gives more. A driver that loads at last
    /// may still have no vendor file, or no default display.
    fn try_with_selector(&mut self, mut steps: Vec<Step>) -> Result<(Vec<Step>, Vec<Attempt>)> {
        // In a job, `hardware` could be another job's GPU.
        let gpu = Step::select(if self.facts.environment.has_allocation() {
            "job"
        } else {
            "hardware"
        });
        for step in steps
            .iter_mut()
            .filter(|it| **it == Step::select("hardware"))
        {
            *step = gpu.clone();
        }
        let plain = (self.try_out)(&steps)?;
        let has_selector =
            self.facts.has_selector() || steps.iter().any(|it| it.variable() == settings::DEVICE);
        if are_on_gpu(&plain) || has_selector || !self.facts.has_gpu() {
            return Ok((steps, plain));
        }
        let with_selector = [&steps[..], std::slice::from_ref(&gpu)].concat();
        let selected = (self.try_out)(&with_selector)?;
        // The steps get no credit for what a selector would have done without them.
        if is_better(&selected, &plain) && is_better(&selected, &(self.try_out)(&[gpu])?) {
            return Ok((with_selector, selected));
        }
        Ok((steps, plain))
    }

    /// The steps for a cause that is known, or why they make no command.
    fn try_known(&mut self, steps: Vec<Step>) -> Result<Result<Vec<Step>, &'static str>> {
        let facts = self.facts;
        if !facts.is_reproduced {
            return Ok(Err(
                "doctor could not replay what the program did, and so could not try it",
            ));
        }
        let is_overruled = steps
            .iter()
            .any(|step| facts.setter(step.variable()).is_some());
        let (steps, attempts) = self.try_with_selector(steps)?;
        // If one GPU works already, a change to another GPU counts as success too.
        let is_other_gpu = are_on_gpu(&attempts) && attempts != facts.replays;
        Ok(if is_better(&attempts, &facts.replays) || is_other_gpu {
            Ok(steps)
        } else if !is_no_worse(&attempts, &facts.replays) {
            Err("it did worse when doctor tried it")
        } else if is_overruled {
            Err("the program or its launcher sets that variable")
        } else {
            Err("it was not enough when doctor tried it")
        })
    }

    /// The steps for a cause that is only suspected, if a trial with them does better.
    fn try_suspected(&mut self, steps: Vec<Step>) -> Result<Option<Vec<Step>>> {
        let facts = self.facts;
        if !facts.is_reproduced || are_on_gpu(&facts.replays) {
            return Ok(None);
        }
        let is_for_cpu = steps.contains(&Step::select("software"));
        let (steps, attempts) = self.try_with_selector(steps)?;
        let has_helped =
            facts.is_progress(&attempts) || (is_for_cpu && is_better(&attempts, &facts.replays));
        Ok(has_helped.then_some(steps))
    }
}

fn are_on_gpu(attempts: &[Attempt]) -> bool {
    attempts.iter().all(|it| it.result == Rendering::Gpu)
}

//! Which rule decides a tag now, in words, and the tags that the rule reads.

use model::{Access, Cause, Link, Origin, Role, Step, SystemTag, TagId, rounded_up};

use super::Logic;
use crate::output::Output;
use crate::timers::{TagTimer, Timer};

#[derive(Clone, Debug)]
pub struct Explanation {
    /// One word, for programs.
    pub rule: &'static str,
    pub words: String,
    pub behind: Vec<TagId>,
}

fn by(rule: &'static str, words: impl Into<String>) -> Explanation {
    Explanation { rule, words: words.into(), behind: Vec::new() }
}

impl Explanation {
    fn reading(self, behind: impl IntoIterator<Item = TagId>) -> Self {
        Self { behind: behind.into_iter().collect(), ..self }
    }
}

impl Logic {
    pub fn explain(&self, tag: TagId) -> Explanation {
        let (plan, rule) = (&self.plan, self.plan.rule(tag));
        let source = rule.link.as_ref().map(|link| link.source);
        if let Some(output) = self.output(tag) {
            return self.explain_output(tag, output);
        } else if let Some(forced) = self.explain_force(tag).or_else(|| self.explain_cover(tag)) {
            return forced;
        }
        match (&rule.origin, rule.link.as_deref()) {
            (&Origin::Acknowledged { active }, _) => {
                by("alarm", "says whether its alarm has been acknowledged")
                    .reading(source.into_iter().chain([active]))
            }
            (_, Some(link)) => self.explain_link(link),
            (Origin::Memory { .. } | Origin::Point { access: Access::Input { .. }, .. }, None) => self
                .explain_write(tag)
                .unwrap_or_else(|| by("initial", "nobody has written it, so it is at its initial value")),
            (&Origin::Point { device, .. }, None) => self.explain_point(tag, device as usize),
            (Origin::From { tag: behind, step, .. }, None) => {
                let name = plan.name(*behind);
                let words = match step {
                    Step::Same => format!("another name for {name}"),
                    Step::Invert => format!("{name}, inverted"),
                    Step::Scale(scale) => format!("{name}, scaled from {:?} to {:?}", scale.from, scale.to),
                };
                by("from", words).reading([*behind])
            }
            (Origin::Expr { expression, .. }, None) => {
                by("expr", format!("`{}`{}", expression.text(), self.running_timer(tag)))
                    .reading(rule.operands())
            }
            (Origin::Alarm(alarm), None) => {
                let latch = if alarm.latches { ", and then until it is acknowledged" } else { "" };
                let words = format!(
                    "an alarm that stands while `{}`{latch}{}",
                    alarm.when.text(),
                    self.running_timer(tag)
                );
                by("alarm", words).reading(rule.operands())
            }
            (Origin::Word { .. }, None) => {
                by("bits", "made of these bits, the lowest first").reading(rule.operands())
            }
            (Origin::Online, None) => {
                let device = plan.devices.iter().position(|device| device.online == tag);
                match device.and_then(|device| self.devices[device].offline()) {
                    Some(reason) => by("offline", format!("its device is offline: {reason}")),
                    None => by("device", "its device answers"),
                }
            }
            (Origin::System, None) => {
                let is_alive = plan
                    .system
                    .iter()
                    .any(|(own, kind)| *own == tag && matches!(kind, SystemTag::UnitAlive(_)));
                by(
                    "system",
                    if is_alive {
                        "says whether the unit's watchdog is fed"
                    } else {
                        "the gateway gives it its value"
                    },
                )
            }
        }
    }

    /// In the order of [`Output::decide`].
    fn explain_output(&self, tag: TagId, output: &Output) -> Explanation {
        let link = self.plan.rule(tag).link.as_deref();
        let source = link.map(|link| link.source);
        if self.plan.point(tag).is_some_and(|(device, _)| self.is_shadowed(device)) {
            let words =
                format!("shows what the old master sends; the new logic would have {}", output.wanted());
            return by("shadow", words).reading(source);
        } else if let Some(words) = self.unreachable(tag) {
            return by("offline", words).reading(source);
        } else if let Some(forced) = self.explain_force(tag) {
            return forced;
        }
        match (self.sample(tag).held.or(output.hold()), link) {
            (Some(hold), _) => {
                let request = match (link, self.expired_unit(tag)) {
                    (_, Some(_)) => "first the watchdog must be fed",
                    (Some(_), None) if self.sample(tag).held.is_none() => {
                        "its link asks for no more now, and is followed when it does"
                    }
                    (Some(_), None) => "it waits for its link's source to change, or for a release",
                    (None, None) => "it waits for a new write",
                };
                by("held", format!("held safe, as {hold}; {request}")).reading(source)
            }
            (None, Some(link)) => {
                let source = self.sample(link.source);
                match super::derive::feed(&self.plan, link, source) {
                    (None, quality) if !source.quality.is_bad() => {
                        by("safe", format!("safe, as {}", quality.reason().unwrap_or_default()))
                            .reading([link.source])
                    }
                    (None, _) => by(
                        "safe",
                        format!("safe, as its link's source {} is bad", self.plan.name(link.source)),
                    )
                    .reading([link.source]),
                    _ => self.explain_link(link),
                }
            }
            (None, None) => match (output.written(), self.explain_write(tag)) {
                (Some(_), Some(written)) => written,
                (None, Some(written)) => {
                    by("safe", format!("safe, as no write stands; it was last {}", written.words))
                }
                (_, None) => by(
                    "safe",
                    "safe, as it has no link and has not been written since its device last started",
                ),
            },
        }
    }

    fn explain_force(&self, tag: TagId) -> Option<Explanation> {
        let pin = self.forces.get(&tag)?.pin();
        let left = pin.until.map(|until| {
            format!(", for {} more", rounded_up(until.saturating_duration_since(self.now.instant)))
        });
        let origin = pin.origin.as_deref().unwrap_or("a client");
        Some(by(
            "forced",
            format!(
                "forced by {origin}{}; `ferrule unforce {}` ends that",
                left.unwrap_or_default(),
                pin.name
            ),
        ))
    }

    /// For the input of a soft device that does not show what it is given.
    fn explain_cover(&self, tag: TagId) -> Option<Explanation> {
        let (device, _) = self.plan.point(tag)?;
        if self.dead_masters.contains(&tag) {
            let commands = self.plan.devices[device].points.iter().copied().filter(|&point| {
                self.plan.rule(point).origin.is_command()
                    && (self.sample(point).quality.is_bad() || self.expired_unit(point).is_some())
            });
            return Some(
                by("held", "false, as the data from its master is bad or its watchdog has run out")
                    .reading(commands),
            );
        }
        let hold = self.reset_inputs.get(&tag)?.hold()?;
        Some(
            by("held", format!("at its initial value, as {hold}"))
                .reading(self.plan.rule(tag).link.as_ref().map(|link| link.source)),
        )
    }

    fn explain_link(&self, link: &Link) -> Explanation {
        let name = self.plan.name(link.source);
        let explanation = match (&link.fallback, self.sample(link.source).quality.is_bad()) {
            (Some(fallback), true) => {
                by("fallback", format!("on its link's fallback of {fallback}, as {name} is bad"))
            }
            _ => by("link", format!("linked to {name}")),
        };
        explanation.reading([link.source])
    }

    fn explain_write(&self, tag: TagId) -> Option<Explanation> {
        if self.own(tag).quality.cause() == Some(Cause::Lost) {
            return Some(by("initial", "its value was lost, and nobody has written it since"));
        }
        let written = self.written.get(&tag)?;
        let Some(at) = written.at else {
            return Some(by("written", "written before the start, and retained"));
        };
        let ago =
            humantime::format_duration(std::time::Duration::from_secs((self.now.instant - at).as_secs()));
        Some(by(
            "written",
            format!("written by {}, {ago} ago", written.origin.as_deref().unwrap_or("a client")),
        ))
    }

    /// A value that a driver reports.
    fn explain_point(&self, tag: TagId, device: usize) -> Explanation {
        let planned = &self.plan.devices[device];
        let (name, kind) = (&planned.name, planned.kind);
        let written = self
            .explain_write(tag)
            .filter(|_| self.is_written(tag))
            .map(|last| format!("; it was last {}", last.words));
        let written = written.unwrap_or_default();
        match (self.devices[device].offline(), planned.role) {
            (Some(reason), _) => by("offline", format!("{name} is offline: {reason}")),
            (None, Role::Real) => by("device", format!("read from {name} ({kind}){written}")),
            (None, Role::Soft | Role::Twin) => {
                let is_given = |point: &TagId| {
                    *point != tag
                        && (self.plan.rule(*point).link.is_some()
                            || self.is_written(*point)
                            || self.sample(*point).forced
                            || self.dead_masters.contains(point))
                };
                let given: Vec<TagId> = planned.points.iter().copied().filter(is_given).collect();
                let which = if given.is_empty() { "none" } else { "these" };
                let words = format!(
                    "worked out by {name} (a soft {kind}); {which} of its inputs are linked or have been written{written}"
                );
                by("soft", words).reading(given)
            }
        }
    }

    fn running_timer(&self, tag: TagId) -> String {
        let due = self.timers.due_at(Timer::Tag(tag, TagTimer::Switches));
        due.map(|at| {
            format!("; a timer runs out in {}", rounded_up(at.saturating_duration_since(self.now.instant)))
        })
        .unwrap_or_default()
    }
}

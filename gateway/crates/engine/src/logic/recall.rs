//! The value with which a memory tag or an input begins a plan. Storage launders nothing, and a write stands.

use model::{Cause, EventCode, Plan, Quality, Sample, TagId, Value};

use super::Logic;
use super::memory::Written;

/// What the disk knows of a retained tag.
pub enum Recalled {
    Nothing,
    Value(Value),
    /// The tag has not been good since this was saved.
    Doubtful(Option<Value>),
    /// It has a value that does not fit any more. The words continue "no longer fits".
    Unfit(String),
    /// It may have had one in a file that was damaged.
    Damaged,
}

/// `value` as `tag` holds it, if it is within the type and the bounds of that, and of `named` where that leads to it.
pub fn fit(plan: &Plan, tag: TagId, named: Option<TagId>, value: &Value) -> Result<Value, String> {
    let value = plan.kind(tag).accept(value).map_err(|error| format!("{}: {error}", plan.name(tag)))?;
    if let Some(named) = named.filter(|&named| plan.rule(named).root == tag) {
        let shown = plan
            .shown_by(named, &value)
            .ok_or_else(|| format!("{}: its type cannot hold it", plan.name(named)))?;
        // A converter's count may lie a little beyond the bound that was written. It fits if the bound gives it again.
        let bounds = plan.catalog[named].bounds;
        let nearest = Value::Number(shown.number().clamp(bounds.min, bounds.max));
        if plan.to_root(named, &nearest).ok().as_ref() != Some(&value) {
            plan.to_root(named, &shown)?;
        }
    }
    plan.to_root(tag, &value)
}

impl Logic {
    /// `former` is the tag of the same name in `old`. `None` if its link has yet to give it a value.
    pub(super) fn recall(
        &mut self,
        tag: TagId,
        old: &Self,
        former: Option<TagId>,
        stored: Recalled,
    ) -> Option<Sample> {
        let plan = self.plan.clone();
        let initial = plan.rule(tag).origin.initial()?;
        let former = former.filter(|&former| old.plan.rule(former).origin.initial().is_some());
        if plan.rule(tag).link.is_some() {
            // It is evaluated at once, and keeps this value only if the link's source is bad.
            return match (former.filter(|&former| old.plan.kind(former) == plan.kind(tag)), stored) {
                (Some(former), _) => Some(old.own(former).clone()),
                (None, Recalled::Value(value) | Recalled::Doubtful(Some(value))) => {
                    Some(Sample::new(value, Quality::Good, self.now.wall))
                }
                (None, _) => None,
            };
        }
        // What a link has left would look as if someone had chosen it.
        Some(match former {
            Some(former) if old.plan.rule(former).link.is_none() => {
                self.carry_value(tag, initial, old, former)
            }
            Some(former) if old.own(former).quality != Quality::Good => {
                self.lose(tag, initial, "its link was removed while it was not good".to_owned())
            }
            _ => self.take_stored(tag, initial, stored),
        })
    }

    fn carry_value(&mut self, tag: TagId, initial: &Value, old: &Self, former: TagId) -> Sample {
        let own = old.own(former);
        let (Some(written), Some(value)) = (old.written.get(&former), &own.value) else {
            if old.lost.contains(&former) {
                return self.stand_in(tag, initial, own.quality.reason().unwrap_or_default().to_owned());
            }
            let sample = self.unwritten(tag, initial);
            return if sample.value == own.value { Sample { time: own.time, ..sample } } else { sample };
        };
        let named = self.plan.catalog.find(old.plan.name(written.named));
        match fit(&self.plan, tag, named, value) {
            Ok(value) => {
                self.written.insert(tag, Written { named: named.unwrap_or(tag), ..written.clone() });
                Sample { value: Some(value), ..own.clone() }
            }
            Err(error) => self.lose(tag, initial, format!("the one that was written no longer fits {error}")),
        }
    }

    fn take_stored(&mut self, tag: TagId, initial: &Value, stored: Recalled) -> Sample {
        match stored {
            Recalled::Nothing => self.unwritten(tag, initial),
            Recalled::Value(value) => {
                self.written.insert(tag, Written { named: tag, at: None, origin: None });
                Sample::new(value, Quality::Good, self.now.wall)
            }
            Recalled::Unfit(error) => {
                self.lose(tag, initial, format!("the retained one no longer fits {error}"))
            }
            // It is bad in any case, as its age is not known.
            Recalled::Doubtful(Some(value)) if self.valid_for(tag).is_some() => {
                self.take_stored(tag, initial, Recalled::Value(value))
            }
            Recalled::Doubtful(_) => {
                self.lose(tag, initial, "the retained one was lost or was not good".to_owned())
            }
            Recalled::Damaged => {
                let words =
                    "at its initial value, as the file of retained values was damaged or cannot be read";
                self.stand_in(tag, initial, words.to_owned())
            }
        }
    }

    fn lose(&mut self, tag: TagId, initial: &Value, cause: String) -> Sample {
        let words = format!("at its initial value, as {cause}");
        self.log(EventCode::ValueLost.of(self.plan.name(tag), &words));
        self.stand_in(tag, initial, words)
    }

    fn stand_in(&mut self, tag: TagId, initial: &Value, words: String) -> Sample {
        self.lost.insert(tag);
        let sample = self.unwritten(tag, initial);
        let quality =
            if sample.quality.is_bad() { Quality::bad } else { Quality::uncertain }(Cause::Lost, words);
        Sample { quality, ..sample }
    }
}

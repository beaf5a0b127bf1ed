//! `initial: null` and `valid_for`: tags that are bad until they are written.

use std::collections::HashMap;

use model::{Access, Awaited, Origin, Plan, Role, TagId};
use reader::Item;

/// For each tag of [`Plan::awaited`], the tag of the profile that has made it so.
#[derive(Default)]
pub(super) struct Askers(HashMap<TagId, TagId>);

impl Askers {
    /// Makes what holds the value of `tag` awaited. `key` asks for that, and `at` is its value.
    pub fn set(
        &mut self,
        plan: &mut Plan,
        tag: TagId,
        awaited: Awaited,
        key: &str,
        at: Item<'_>,
    ) -> Option<()> {
        let (name, root) = (plan.name(tag), plan.rule(tag).root);
        let holders = plan.holders(tag).to_vec();
        if root != tag && !is_soft_input(plan, holders[0]) {
            let is_own = !plan.system.iter().any(|(built_in, _)| *built_in == root);
            let (origin, root) = (&plan.rule(root).origin, plan.name(root));
            return at.fail(match origin {
                Origin::Memory { .. } if is_own => {
                    format!("{name} is another name for {root}, so `{key}` belongs on {root} itself")
                }
                _ => format!(
                    "`{key}` is for a `type` tag, or for a soft device's input that clients write, and {root} is neither"
                ),
            });
        }
        for holder in holders {
            let first = *self.0.entry(holder).or_insert(tag);
            if *plan.awaited.entry(holder).or_insert(awaited) != awaited {
                let (first, second, input) = (plan.name(first), plan.name(tag), plan.name(holder));
                return at.fail(format!("{first} and {second} give {input} a different `valid_for`"));
            }
        }
        Some(())
    }
}

/// Whether `tag` is a field input of a soft device, or what its master gives it.
pub(super) fn is_soft_input(plan: &Plan, tag: TagId) -> bool {
    match plan.rule(tag).origin {
        Origin::Point { device, access: Access::Input { .. }, .. } => {
            plan.devices[device as usize].role == Role::Soft
        }
        _ => false,
    }
}

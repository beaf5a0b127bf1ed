//! An expression in a profile, with its names resolved.

use std::cell::Cell;

use model::expr::Expression;
use reader::form::{Given, Text};

use super::builder::Builder;

/// `what` says in an error whose expression it is.
pub(super) fn read<'a>(builder: &mut Builder<'a>, item: Given<'a, Text>, what: &str) -> Option<Expression> {
    let text = item.read()?;
    for name in Expression::names(text) {
        builder.add_if_built_in(item.item, name);
    }
    let is_reported = Cell::new(false);
    let resolve = |name: &str| match builder.plan.catalog.find(name) {
        Some(id) => Ok((id.index(), builder.plan.kind(id))),
        None => Err(builder.missing(name).unwrap_or_else(|| {
            is_reported.set(true);
            String::new()
        })),
    };
    let compiled = Expression::compile(text, &resolve);
    if is_reported.get() {
        return None;
    }
    // Between braces, YAML ends a value at its first comma.
    let is_cut_short = text.matches('(').count() > text.matches(')').count();
    let fix =
        if is_cut_short { "; between { and }, an expression with a comma in it needs quotes" } else { "" };
    item.check(compiled.map_err(|error| format!("in {what}: {error}{fix}")))
}

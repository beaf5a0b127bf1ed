//! The `tags` section: other names for tags, values in memory, and expressions.

use std::collections::HashMap;

use model::expr::Expression;
use model::{Access, Awaited, Bounds, Kind, Origin, Role, Scale, Step, Tag, TagId, Value};
use reader::form::{Catalog, Flag, Given, List, Number, OrNull, Record, Text, Time};
use reader::{AnyKey, Item, Key, Keys, Table, all};

use super::awaited::Askers;
use super::builder::{Builder, Named, OVERHEARD};
use super::{expression, hazards};

pub(super) const FORM: Record = Record(&[ORIGINS, OF_FROM, OF_WRITTEN, KEPT, BOUNDS, WORDS]);

reader::keys! {
    ORIGINS {
        FROM = "from": Text,
        TYPE = "type": Catalog<Kind>("type", || Kind::ALL.map(|kind| (kind.name(), kind)).into()),
        EXPR = "expr": Text,
    }
    OF_FROM {
        SCALE = "scale": Record(&[SCALE_ENDS]),
        INVERT = "invert": Flag,
        SAFE = "safe": Text,
        VALID = "valid": List<Number>(Number),
    }
    OF_WRITTEN {
        INITIAL = "initial": OrNull<Text>(Text),
        VALID_FOR = "valid_for": Time,
    }
    KEPT {
        RETAIN = "retain": Flag,
    }
    BOUNDS {
        MIN = "min": Number,
        MAX = "max": Number,
    }
    WORDS {
        UNIT = "unit": Text,
        DESCRIPTION = "description": Text,
    }
    SCALE_ENDS {
        SCALE_FROM = "from": List<Number>(Number),
        SCALE_TO = "to": List<Number>(Number),
    }
}

/// How many `from` steps the safe values of a profile may take together. Each goes the whole way to its output.
const MOST_SAFE_STEPS: usize = 5_000_000;

#[derive(Default)]
pub(super) struct SafeValues {
    /// The safe value that a tag has set for each output, and which tag that was.
    given: HashMap<TagId, (Value, TagId)>,
    steps: usize,
}

/// The names that an entry reads. Errors are left to [`add`].
pub(super) fn mentions(entry: Item<'_>) -> Vec<&str> {
    let from = entry.peek(&FROM).into_iter();
    from.chain(entry.peek(&EXPR).into_iter().flat_map(Expression::names)).collect()
}

pub(super) fn add<'a>(
    builder: &mut Builder<'a>,
    entry: &Named<'a, Record>,
    safe_values: &mut SafeValues,
    askers: &mut Askers,
) -> Option<()> {
    if !entry.value.is_map() {
        return entry.value.expected("`{ from: TAG }`, `{ type: TYPE }` or `{ expr: EXPRESSION }`");
    }
    let keys = entry.value.read()?;
    let declared = keys.optional(&TYPE)?;
    // Beside `from` or `expr`, `type` only says how the value is held.
    let origins: Table<'_> = if keys.has(&FROM) || keys.has(&EXPR) { &[&FROM, &EXPR] } else { ORIGINS };
    let way = keys.one_of(origins)?;
    if way == FROM.name() {
        keys.forbid(&RETAIN, "goes with `type` alone or with `expr`, not with `from`");
    } else {
        keys.forbid_all(OF_FROM, &format!("goes with `from` alone, not with `{way}`"));
    }
    let awaited = read_awaited(&keys);
    let mut tag = Tag::new(entry.name, declared.unwrap_or(Kind::F64));
    let (item, origin) = if let Some(from) = keys.get(&FROM) {
        (from.item, read_from(builder, &keys, from, &mut tag)?)
    } else if let Some(expr) = keys.get(&EXPR) {
        (expr.item, read_expr(builder, &keys, expr, &mut tag)?)
    } else {
        let initial = match keys.get(&INITIAL) {
            Some(item) if !item.is_null() => item.value(tag.kind)?,
            _ => tag.kind.zero(),
        };
        (keys.at(&TYPE), Origin::Memory { initial, retain: keys.flag(&RETAIN) })
    };
    match declared {
        Some(kind) if kind.is_like(tag.kind) => tag.kind = kind,
        Some(kind) => return item.fail(format!("this gives a {}, which cannot be held as {kind}", tag.kind)),
        None => {}
    }
    tag.unit = keys.read(&UNIT).map(Into::into).or(tag.unit);
    tag.description = keys.read(&DESCRIPTION).map(Into::into);
    tag.bounds = read_bounds(&keys, tag.kind);
    if let Origin::Memory { initial, .. } = &origin
        && awaited.is_none_or(|awaited| awaited.shows_initial)
    {
        let fits = tag.bounds.check(tag.kind, initial).map_err(|error| format!("the initial value {error}"));
        keys.at(&INITIAL).check(fits);
    }
    let id = builder.add(entry.key, tag, origin)?;
    if let Some(safe) = keys.get(&SAFE)
        && keys.has(&FROM)
    {
        set_safe(builder, safe.item, id, safe_values);
    }
    if way == TYPE.name() && !keys.has(&INITIAL) && builder.plan.kind(id) != Kind::String {
        builder.without_initial.insert(id);
    }
    if let Some(numbers) = keys.item.peek(&EXPR).map(hazards::constants).filter(|numbers| !numbers.is_empty())
    {
        builder.constants.insert(id, numbers);
    }
    if let Some(awaited) = awaited {
        let (key, at) = match awaited.valid_for {
            Some(_) => ("valid_for", keys.at(&VALID_FOR)),
            None => ("initial: null", keys.at(&INITIAL)),
        };
        askers.set(&mut builder.plan, id, awaited, key, at);
    }
    Some(())
}

fn read_awaited(keys: &Keys<'_>) -> Option<Awaited> {
    if keys.has(&EXPR) {
        keys.forbid_all(
            OF_WRITTEN,
            "is for a tag that clients write, and goes with `type` or `from`, not with `expr`",
        );
        return None;
    }
    let is_null = keys.get(&INITIAL).is_some_and(|item| item.is_null());
    let has_value = keys.has(&INITIAL) && !is_null;
    if has_value && keys.has(&FROM) {
        keys.forbid(&INITIAL, "with a value goes with `type` alone; with `from` it can only be `null`");
        return None;
    }
    let valid_for = keys.read(&VALID_FOR);
    (is_null || valid_for.is_some()).then_some(Awaited { valid_for, shows_initial: has_value })
}

fn read_from<'a>(
    builder: &mut Builder<'a>,
    keys: &Keys<'_>,
    item: Given<'a, Text>,
    tag: &mut Tag,
) -> Option<Origin> {
    let scale = keys.get(&SCALE).map(|item| (item, read_scale(item)));
    let id = builder.find(*item, item.read()?)?;
    let behind = &builder.plan.catalog[id];
    (tag.kind, tag.unit) = (behind.kind, behind.unit.clone());
    let is_not = |wanted: &str| format!("needs {wanted}, but {} is of type {}", behind.name, behind.kind);
    if behind.kind != Kind::Bool {
        keys.forbid(&INVERT, &is_not("a bool"));
    }
    if !behind.kind.is_number() {
        keys.forbid(&VALID, &is_not("a number"));
    }
    let valid = keys.get(&VALID).and_then(read_valid).map(Box::new);
    let step = match scale {
        Some((item, _)) if !behind.kind.is_number() => {
            return item.fail(format!("`scale` {}", is_not("a number")));
        }
        Some((_, scale)) => {
            // An f32 has too few digits for a 32-bit counter.
            tag.kind =
                if matches!(behind.kind, Kind::I16 | Kind::U16 | Kind::F32) { Kind::F32 } else { Kind::F64 };
            tag.unit = None;
            Step::Scale(Box::new(scale?))
        }
        None if keys.flag(&INVERT) => Step::Invert,
        None => Step::Same,
    };
    Some(Origin::From { tag: id, step, valid })
}

fn read_scale(item: Given<'_, Record>) -> Option<Scale> {
    if !item.is_map() {
        return item.expected("two points of a line, such as `{ from: [0, 10], to: [0, 16] }`");
    }
    let keys = item.read()?;
    let ends = |key: &Key<List<Number>>| {
        let list = keys.require(key)?;
        match all(list.read()?.into_iter().map(Given::read))?[..] {
            [low, high] if low != high && (high - low).is_finite() => Some([low, high]),
            _ => list.fail("expected two different numbers"),
        }
    };
    let (from, to) = (ends(&SCALE_FROM), ends(&SCALE_TO));
    Some(Scale { from: from?, to: to?, decimals: None })
}

fn read_expr<'a>(
    builder: &mut Builder<'a>,
    keys: &Keys<'_>,
    item: Given<'a, Text>,
    tag: &mut Tag,
) -> Option<Origin> {
    let expression = expression::read(builder, item, &format!("the expression of {}", tag.name))?;
    tag.kind = expression.kind();
    let retain = keys.flag(&RETAIN);
    if retain && !expression.calls().iter().any(|call| call.function.is_counter()) {
        keys.at(&RETAIN).warn(format!(
            "`retain` has no effect on {}: it keeps `count`, `hours` and `total`; timers and latches start cold, so that a \
             restart starts no machine",
            tag.name
        ));
    }
    Some(Origin::Expr { expression: Box::new(expression), retain })
}

fn read_valid(list: Given<'_, List<Number>>) -> Option<Bounds> {
    match all(list.read()?.into_iter().map(Given::read))?[..] {
        [low, high] if low < high => Some(Bounds::new(low, high)),
        _ => list.fail(
            "expected the lowest and the highest valid signal, such as `[3.6, 21]` for a loop of 4 to 20 mA",
        ),
    }
}

fn read_bounds(keys: &Keys<'_>, kind: Kind) -> Bounds {
    if keys.has(&EXPR) {
        keys.forbid_all(BOUNDS, "bounds writes, and an expression takes none; use min() or max() in it");
    } else if !kind.is_number() {
        keys.forbid_all(BOUNDS, &format!("needs a number, but this tag is of type {kind}"));
    }
    let (min, max) = (keys.read(&MIN), keys.read(&MAX));
    if kind.bits().is_some() {
        for bound in [&MIN, &MAX] {
            keys.at(bound).unambiguous();
        }
    }
    let bounds = Bounds::new(min.unwrap_or(Bounds::NONE.min), max.unwrap_or(Bounds::NONE.max));
    if bounds.min > bounds.max {
        keys.forbid(&MIN, "is above `max`");
        return Bounds::NONE;
    }
    bounds
}

fn set_safe(
    builder: &mut Builder<'_>,
    item: Item<'_>,
    tag: TagId,
    safe_values: &mut SafeValues,
) -> Option<()> {
    let plan = &mut builder.plan;
    let root = plan.rule(tag).root;
    if let Some(reason) = builder.not_driven.get(&root) {
        item.warn(format!("`safe` has no effect on {}: {reason}", plan.name(root)));
        return Some(());
    }
    if builder.overheard.contains(&root) {
        return item.fail(format!("{} has no safe value, as {OVERHEARD}", plan.name(root)));
    }
    let first = plan.holders(root)[0];
    let Some((device, _)) = plan.point(first).filter(|_| plan.rule(first).origin.is_output()) else {
        return item.fail(format!("`safe` is for outputs, and {} is none", plan.name(root)));
    };
    let mut behind = tag;
    while let Origin::From { tag, .. } = plan.rule(behind).origin {
        (behind, safe_values.steps) = (tag, safe_values.steps + 1);
        if safe_values.steps > MOST_SAFE_STEPS {
            return item.fail(
                "too many tags in long chains of `from` have a safe value; give `safe` once for each output",
            );
        }
    }
    // The safe value may lie outside `min` and `max`, as 0 mA does for a loop that runs at 4 to 20.
    let value = item.check(plan.descend(tag, &item.value(plan.kind(tag))?, false))?;
    if value.is_on() && plan.devices[device].role == Role::Real {
        let output = plan.name(root);
        item.warn(format!(
            "this safe value does not hold after a crash or a cut cable: the module then drops {output} to 0"
        ));
    }
    for (output, value) in plan.split(root, value) {
        let (agreed, first) = safe_values.given.entry(output).or_insert((value.clone(), tag));
        if *agreed != value {
            let (first, second, output) = (plan.name(*first), plan.name(tag), plan.name(output));
            return item.fail(format!("{first} and {second} give different safe values for {output}"));
        }
        if let Origin::Point { access: Access::Output { safe }, .. } = &mut plan.rules[output.index()].origin
        {
            *safe = value;
        }
    }
    Some(())
}

//! Reads `tags` and `alarms` together, each entry after those that it names.

use std::collections::HashMap;

use reader::form::{Name, Pair, Record};

use super::awaited::Askers;
use super::builder::{Builder, named};
use super::tags::SafeValues;
use super::{alarms, order, tags};

pub(super) fn read<'a>(
    builder: &mut Builder<'a>,
    tags: &[Pair<'a, Name, Record>],
    alarms: &[Pair<'a, Name, Record>],
) {
    let mut entries = named(builder, "tag", tags);
    let first_alarm = entries.len();
    entries.extend(named(builder, "alarm", alarms));
    let of_alarms: Vec<[String; 2]> =
        entries[first_alarm..].iter().map(|alarm| alarms::tag_names(alarm.name)).collect();
    let mut index: HashMap<&str, usize> =
        entries[..first_alarm].iter().zip(0..).map(|(tag, n)| (tag.name, n)).collect();
    for (names, n) in of_alarms.iter().zip(first_alarm..) {
        for name in names {
            if let Some(tag) = index.insert(name, n) {
                entries[tag]
                    .key
                    .error(format!("{name} is a tag of the alarm {}; rename one of them", entries[n].name));
                return builder.is_whole = false;
            }
        }
    }
    let needs_of = |n: usize| {
        let mentions = if n < first_alarm { tags::mentions } else { alarms::mentions };
        mentions(entries[n].value.item).iter().filter_map(|name| index.get(name).copied()).collect()
    };
    let needs: Vec<Vec<usize>> = (0..entries.len()).map(needs_of).collect();
    let sorted = order::sorted(&needs);
    for members in order::loops(&needs, &sorted) {
        entries[members[0]].key.error(order::describe(&members, |n| entries[n].name));
    }
    let mut added = vec![false; entries.len()];
    let (mut safe_values, mut askers) = (SafeValues::default(), Askers::default());
    for n in sorted {
        if builder.has_given_up() {
            break;
        }
        added[n] = match n < first_alarm {
            true => tags::add(builder, &entries[n], &mut safe_values, &mut askers).is_some(),
            false => alarms::add(builder, &entries[n]).is_some(),
        };
        if !added[n] {
            builder.broken.insert(entries[n].name.to_owned());
        }
    }
    builder.broken.extend(
        entries.iter().zip(added).filter(|(_, added)| !added).map(|(entry, _)| entry.name.to_owned()),
    );
}

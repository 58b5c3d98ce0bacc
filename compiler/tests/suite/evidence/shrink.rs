//! Reports faults, each kind with a small program that shows it.

use std::collections::BTreeMap;

use super::{Fault, agrees};
use crate::generator::Generated;

/// Panics if there is a fault.
pub fn assert_none(faults: Vec<(Generated, Fault)>, schedules: u64) {
    let mut kinds: BTreeMap<_, Vec<_>> = BTreeMap::new();
    faults.into_iter().for_each(|(program, fault)| kinds.entry(fault.name()).or_default().push((program, fault)));
    let mut report = String::new();
    for (name, all) in kinds {
        let entries: Vec<_> = all.iter().take(10).map(|(program, _)| program.entry.clone()).collect();
        report += &format!("\n==== {name} in {} programs: {}\n", all.len(), entries.join(" "));
        let (program, fault) = all.into_iter().min_by_key(|(program, _)| program.items.len()).unwrap();
        let (program, fault) = shrink(program, fault, schedules);
        report += &format!("{}\nafter the prelude, with {}:\n{}", fault.text(), program.input, program.items);
    }
    assert!(report.is_empty(), "{report}");
}

/// Removes statements and items for as long as the kind of fault stays. A rejected program is left whole, since a
/// smaller one might deserve it.
fn shrink(mut program: Generated, mut fault: Fault, schedules: u64) -> (Generated, Fault) {
    let mut shrunk = !matches!(fault, Fault::Rejected(..));
    while std::mem::take(&mut shrunk) {
        for first in (0..program.items.lines().count()).rev() {
            let Some(items) = without(&program.items, first) else { continue };
            let smaller = Generated { items, ..program.clone() };
            if let Err(found) = agrees(&smaller.source(), &smaller.entry, &smaller.input, schedules)
                && found.name() == fault.name()
            {
                (program, fault, shrunk) = (smaller, found, true);
            }
        }
    }
    (program, fault)
}

/// Without the statement or item that begins on this line.
fn without(text: &str, first: usize) -> Option<String> {
    let mut lines: Vec<_> = text.lines().collect();
    // Without its counter, a loop would not end.
    lines
        .get(first)
        .filter(|line| !line.trim_start().starts_with('}') && !line.starts_with("entry") && !line.ends_with("+ 1;"))?;
    let mut depth = 0;
    let length = lines[first..].iter().position(|line| {
        depth += i32::from(line.ends_with('{')) - i32::from(line.trim_start().starts_with('}'));
        depth == 0
    })?;
    lines.drain(first..=first + length);
    Some(lines.join("\n") + "\n")
}

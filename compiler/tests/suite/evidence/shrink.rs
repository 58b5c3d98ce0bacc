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

/// A rejected program is left whole, since a smaller one might deserve it.
fn shrink(program: Generated, mut fault: Fault, schedules: u64) -> (Generated, Fault) {
    if let Fault::Rejected(..) = fault {
        return (program, fault);
    }
    let items = smallest(program.items.clone(), |items| {
        let smaller = Generated { items: items.to_owned(), ..program.clone() };
        let found = agrees(&smaller.source(), &smaller.entry, &smaller.input, schedules).err();
        found.filter(|found| found.name() == fault.name()).map(|found| fault = found).is_some()
    });
    (Generated { items, ..program }, fault)
}

/// Removes statements and items for as long as the text stays faulty.
pub fn smallest(mut text: String, mut is_faulty: impl FnMut(&str) -> bool) -> String {
    let mut shrunk = true;
    while std::mem::take(&mut shrunk) {
        let mut first = 0;
        while first < text.lines().count() {
            match without(&text, first).filter(|smaller| is_faulty(smaller)) {
                Some(smaller) => (text, shrunk) = (smaller, true),
                None => first += 1,
            }
        }
    }
    text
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

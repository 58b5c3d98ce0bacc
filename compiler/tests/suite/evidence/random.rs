//! Random programs compile, and the simulator agrees with the reference on them.

use std::collections::BTreeMap;

use super::shrink::assert_none;
use super::{agrees, seeds};
use crate::generator::{Options, generate};

const PROGRAMS: u64 = 300;
const SCHEDULES: u64 = 12;

#[test]
fn projections_behave_as_their_choreographies() {
    let check = |seed| {
        let program = generate(seed, Options { listed_only: seed % 10 == 9, ..Options::default() });
        agrees(&program.source(), &program.entry, &program.input, SCHEDULES).err().map(|fault| (program, fault))
    };
    assert_none(seeds(PROGRAMS).filter_map(check).collect(), SCHEDULES);
}

#[test]
fn the_programs_use_every_construct() {
    let mut counts = BTreeMap::new();
    for construct in (0..PROGRAMS).flat_map(|seed| generate(seed, Options::default()).constructs) {
        *counts.entry(construct).or_insert(0) += 1;
    }
    assert_eq!(counts.len(), 59, "{counts:#?}");
    assert!(counts.values().all(|&count| count >= 3), "{counts:#?}");
}

#[test]
fn a_program_can_list_all_its_processes() {
    for seed in 0..PROGRAMS {
        let items = generate(seed, Options { listed_only: true, ..Options::default() }).items;
        assert!(!items.contains(" spawns ") && !items.contains("new "), "{items}");
    }
}

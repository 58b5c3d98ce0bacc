//! Runs the roles of two versions together in the simulator.
//!
//! Each version is compiled by itself for its ids, and both are compiled as one program, in which the second has other
//! names. A launch at a role of the other version is then led to that version's routine of the same id.

use std::collections::{BTreeSet, HashMap};

use chorgen::compile::Compilation;
use chorgen::emit::fingerprint::Fingerprints;
use chorgen::model::ChannelId;
use chorgen::projection::endpoint::{Action, Projection, RoutineId};
use chorgen::sim::{EventKind, Options, Run, Simulation};

use super::mutants::rename;
use crate::generator::ROLES;
use crate::support::compile;

const SCHEDULES: u64 = 3;
const SUFFIX: &str = "Mutant";

pub struct Version {
    source: String,
    projection: Projection,
    root: RoutineId,
    ids: HashMap<RoutineId, u64>,
    pub fingerprint: u64,
}

fn root(compilation: &Compilation, entry: &str) -> Option<RoutineId> {
    let mut entries = compilation.projection.as_ref()?.entries.iter();
    entries.find(|(body, _)| compilation.program.bodies[*body].name == entry).map(|&(_, routine)| routine)
}

fn target(action: &Action) -> Option<RoutineId> {
    match action {
        Action::Call { routine, .. } | Action::TailCall { routine, .. } | Action::Launch { routine, .. } => Some(*routine),
        _ => None,
    }
}

impl Version {
    /// `None` if the program has an error.
    pub fn new(source: String, entry: &str) -> Option<Version> {
        let (_, compilation) = compile(&source);
        let (root, projection) = (root(&compilation, entry)?, compilation.projection?);
        let Fingerprints { roots, ids } = Fingerprints::new(&compilation.program, &projection);
        let fingerprint = roots.iter().find(|root| root.name == entry).unwrap().fingerprint;
        Some(Version { source, projection, root, ids, fingerprint })
    }

    /// The id of each of its launched routines, as they stand below `root` in the joint program.
    fn ids_within(&self, joint: &Projection, root: RoutineId) -> HashMap<RoutineId, u64> {
        let (mut own, mut waiting) = (HashMap::new(), vec![(root, self.root)]);
        while let Some((there, here)) = waiting.pop() {
            if own.insert(there, here).is_none() {
                let (theirs, ours) = (&joint.routines[there].nodes, &self.projection.routines[here].nodes);
                assert_eq!(theirs.len(), ours.len());
                waiting.extend(theirs.iter().zip(ours).filter_map(|(a, b)| target(&a.action).zip(target(&b.action))));
            }
        }
        own.into_iter().filter_map(|(there, here)| Some((there, *self.ids.get(&here)?))).collect()
    }
}

/// The program with a suffix on each item's name. The types stay behind, since the simulator tells them by name.
fn apart(source: &str) -> String {
    let lines = || source.lines().filter(|line| !line.starts_with("struct ") && !line.starts_with("enum "));
    let declared = lines().filter_map(|line| {
        let (keyword, rest) = line.split_once(' ')?;
        let is_item = ["const", "role", "fn", "proc", "protocol", "channel", "entry"].contains(&keyword);
        rest.split(['(', '<', ':', ' ']).next().filter(|_| is_item)
    });
    let declared: BTreeSet<_> = declared.collect();
    rename(&lines().collect::<Vec<_>>().join("\n"), |word| declared.contains(word).then(|| format!("{word}{SUFFIX}")))
}

/// The result or the failure, and all that was printed.
fn observe(Run { result, trace }: Run) -> String {
    let printed = trace.events.iter().filter(|event| matches!(event.kind, EventKind::Printed(_)));
    let mut printed: Vec<_> = printed.map(|event| format!("{:?}", event.kind)).collect();
    printed.sort();
    format!("{:?} {printed:?}", result.map_err(|problem| (problem.kind, problem.role, problem.detail))).replace(SUFFIX, "")
}

/// Tries every choice of a version for each role. Returns how many of those ran code of both versions, or the first whose
/// behaviour is neither's.
pub fn mix(versions: [&Version; 2], entry: &str, input: &str) -> Result<usize, String> {
    let (_, joint) = compile(&format!("{}\n{}", versions[0].source, apart(&versions[1].source)));
    let (program, entries) = (&joint.program, [entry.to_owned(), format!("{entry}{SUFFIX}")]);
    let mut projection = joint.projection.clone().unwrap_or_else(|| panic!("{:?}", joint.diagnostics));
    for node in projection.routines.iter_mut().flat_map(|routine| &mut routine.nodes) {
        if let Action::Meet { channel, .. } = &mut node.action {
            let name = program.channels[*channel].name.trim_end_matches(SUFFIX);
            *channel = program.channels.iter().position(|other| other.name == name).map_or(*channel, ChannelId);
        }
    }
    let roots = entries.each_ref().map(|entry| root(&joint, entry).unwrap());
    let ids = [0, 1].map(|version| versions[version].ids_within(&projection, roots[version]));
    let role = |routine: RoutineId| {
        let name = program.roles[projection.routines[routine].role].name.trim_end_matches(SUFFIX);
        ROLES.iter().position(|role| *role == name).unwrap()
    };
    let behaviours = |projection: &Projection, version: usize| -> BTreeSet<String> {
        let options = Options { max_steps: 200_000, ..Options::default() };
        let simulation = Simulation::new(program, projection, &entries[version], input, options).unwrap();
        (0..SCHEDULES).map(|seed| observe(simulation.run(seed))).collect()
    };
    let pure: BTreeSet<_> = (0..2).flat_map(|version| behaviours(&projection, version)).collect();

    let used = ids[0].keys().chain(&roots).fold(0, |roles, &routine| roles | 1 << role(routine));
    let choices: Vec<usize> = (1..used).filter(|choice| choice & !used == 0).collect();
    for &choice in &choices {
        let (version, mut mixed) = (|routine| choice >> role(routine) & 1, projection.clone());
        for node in mixed.routines.iter_mut().flat_map(|routine| &mut routine.nodes) {
            let Action::Launch { routine, .. } = &mut node.action else { continue };
            let Some(id) = ids.iter().find_map(|ids| ids.get(routine)) else { continue };
            let namesakes = ids[version(*routine)].iter().filter(|(_, other)| *other == id);
            *routine = namesakes.map(|(&other, _)| other).min().ok_or(format!("roles {choice:03b}: no routine has id {id}"))?;
        }
        if let Some(found) = behaviours(&mixed, version(roots[0])).difference(&pure).next() {
            return Err(format!("roles {choice:03b} give {found}, and the versions {pure:?}"));
        }
    }
    Ok(choices.len())
}

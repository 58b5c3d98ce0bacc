//! What lets the roles of two builds work together: each entry's fingerprint, and the id of each routine that it launches.
//!
//! If two versions of an entry have one fingerprint, every process but the root runs the same code in both, under the same
//! id. An instance has one root, so any mixture of the versions' replicas does just what the root's version does.
//! Nothing weaker would do: were two processes free to change, they could move from cents to euros together.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use indexmap::IndexSet;

use super::calls::Callable;
use super::description::Statics;
use super::journal::Journaled;
use super::outline::{Outline, Outliner};
use super::shape;
use crate::model::{Program, RoleId};
use crate::projection::endpoint::{Action, Node, Projection, RoutineId, RoutineKind};
use crate::source::{Span, stable_hash};

/// An entry or an `accept`.
pub struct Root<'a> {
    /// The entry's name, or the channel's.
    pub name: &'a str,
    pub fingerprint: u64,
    /// For a durable root, a hash of all the code that it can reach, in every process, and of the ids in that code.
    pub version: Option<u64>,
    /// Where its processes can run, its root's role first.
    pub roles: IndexSet<RoleId>,
}

pub struct Fingerprints<'a> {
    /// The entries, then the `accept`s.
    pub roots: Vec<Root<'a>>,
    /// For each launched routine. Those that share an id are the same code from the same source text.
    pub ids: HashMap<RoutineId, u64>,
}

/// All the code that a process can run, with that of the processes that it starts.
struct Reach {
    hash: u64,
    /// In the order in which `hash` numbers them, the process's own first.
    routines: Vec<RoutineId>,
    calls_rust: bool,
}

struct Search<'a> {
    program: &'a Program,
    outliner: Outliner<'a>,
    outlines: HashMap<Callable, Outline>,
}

impl Search<'_> {
    fn reach(&mut self, start: RoutineId) -> Reach {
        let (mut reached, mut text, mut done) = (IndexSet::from([Callable::Routine(start)]), String::new(), 0);
        while let Some(&next) = reached.get_index(done) {
            let outline = self.outlines.entry(next).or_insert_with(|| self.outliner.outline(next));
            let others: Vec<usize> = outline.others.iter().map(|&other| reached.insert_full(other).0).collect();
            text += &format!("{} {others:?}\n", outline.hash);
            done += 1;
        }
        let routine = |callable: &Callable| if let Callable::Routine(id) = callable { Some(*id) } else { None };
        let is_method =
            |callable: &Callable| matches!(callable, Callable::Function(id) if self.program.functions[*id].body.is_none());
        Reach {
            hash: stable_hash(&text),
            routines: reached.iter().filter_map(routine).collect(),
            calls_rust: reached.iter().any(is_method),
        }
    }
}

/// Equal code that was written in different places needs different ids, or a failure would name the wrong line. The names
/// of the items that hold its text tell most apart. The rest are numbered in the order of that text, except where
/// a journal stores the id: that number would depend on other entries. Such code has checkpoints, so it never has the id
/// of the same code without them.
fn ids(
    program: &Program,
    projection: &Projection,
    launched: &BTreeMap<RoutineId, Reach>,
    stored: &BTreeSet<RoutineId>,
) -> HashMap<RoutineId, u64> {
    let items: BTreeMap<Span, &str> = program.bodies.iter().map(|body| (body.block.span, body.name.as_str())).collect();
    let item_around = |text: Span| items.range(..=text).next_back().filter(|(item, _)| item.contains(text)).map(|item| item.1);
    let mut twins: HashMap<String, BTreeMap<Vec<Span>, Vec<RoutineId>>> = HashMap::new();
    for (&id, reach) in launched {
        let own = &projection.routines[id];
        let body = &program.bodies[own.body];
        // A process that a filling starts is written in the caller.
        let filler = body.fillings.iter().find(|(text, _)| text.contains(own.span)).map(|&(text, _)| item_around(text));
        let key = format!("{} {filler:?} {} {}", body.name, own.process, reach.hash);
        let places = reach.routines.iter().flat_map(|&id| &projection.routines[id].nodes).map(|node| node.span);
        twins.entry(key).or_default().entry([own.span].into_iter().chain(places).collect()).or_default().push(id);
    }
    let mut ids = HashMap::new();
    for (key, places) in twins {
        for (number, same) in places.into_values().enumerate() {
            let suffix = |routine| if stored.contains(&routine) { "stored".into() } else { number.to_string() };
            ids.extend(same.into_iter().map(|routine| (routine, stable_hash(&format!("{key} {}", suffix(routine))))));
        }
    }
    ids
}

impl<'a> Fingerprints<'a> {
    pub fn new(program: &'a Program, projection: &'a Projection) -> Fingerprints<'a> {
        Fingerprints::with_journaled(program, projection).0
    }

    /// Also gives the routines that a durable root can reach.
    pub(super) fn with_journaled(
        program: &'a Program,
        projection: &'a Projection,
    ) -> (Fingerprints<'a>, BTreeMap<RoutineId, Journaled>) {
        let names = Statics::new(program, projection).roles;
        let mut search = Search { program, outliner: Outliner::new(program, projection, &names), outlines: HashMap::new() };
        let all = (0..projection.routines.len()).map(RoutineId);
        let launched = all.filter(|&id| projection.routines[id].kind == RoutineKind::Launched);
        let launched: BTreeMap<RoutineId, Reach> = launched.map(|id| (id, search.reach(id))).collect();
        let roots =
            projection.entries.iter().copied().chain(projection.accepts.iter().map(|accept| (accept.body, accept.routine)));
        let roots = roots.filter(|&(body, _)| program.is_durable(body));
        let durable: BTreeSet<RoutineId> = roots.flat_map(|(_, routine)| search.reach(routine).routines).collect();
        let ids = ids(program, projection, &launched, &durable);
        let journaled = durable.into_iter().map(|routine| {
            let hash = search.reach(routine).hash;
            (routine, Journaled { hash, variables: search.outlines[&Callable::Routine(routine)].variables.clone() })
        });
        let journaled = journaled.collect();
        let seal = |reach: &Reach| {
            let ids: Vec<_> = reach.routines.iter().filter_map(|routine| ids.get(routine)).collect();
            stable_hash(&format!("{} {ids:?}", reach.hash))
        };

        let entries =
            projection.entries.iter().map(|&(body, routine)| (body, &program.bodies[body].name, routine, String::new()));
        let accepts = projection.accepts.iter().map(|accept| {
            let channel = &program.channels[accept.channel];
            (
                accept.body,
                &channel.name,
                accept.routine,
                format!("{} {:?}", shape::of_protocol(program, channel.protocol), accept.lines),
            )
        });
        let roots = entries.chain(accepts).map(|(body, name, routine, served)| {
            let root = search.reach(routine);
            let others = || root.routines.iter().filter_map(|routine| launched.get(routine));
            // Another process's Rust may have changed to suit a new root, and nothing else would show it.
            let own = others().any(|other| other.calls_rust).then(|| seal(&root));
            let (role, others) = (&names[projection.routines[routine].role.0], others().map(seal).collect::<BTreeSet<_>>());
            // A replica refuses a start from a role that it does not expect one of.
            let launches = root.routines.iter().map(|&id| &projection.routines[id]).flat_map(|launcher| {
                let launched = |node: &Node| if let Action::Launch { routine, .. } = node.action { Some(routine) } else { None };
                launcher.nodes.iter().filter_map(launched).map(|routine| (&names[launcher.role.0], ids[&routine]))
            });
            let launches: BTreeSet<_> = launches.collect();
            let fingerprint = stable_hash(&format!("{name} {served} at {role}: {own:?} {others:?} {launches:?}"));
            let version = program.is_durable(body).then(|| {
                let arguments: Vec<_> =
                    program.bodies[body].parameters.iter().map(|it| &program.variables[it.variable].name).collect();
                stable_hash(&format!("{name} {served} {arguments:?}: {}", seal(&root)))
            });
            Root { name, fingerprint, version, roles: root.routines.iter().map(|&id| projection.routines[id].role).collect() }
        });
        (Fingerprints { roots: roots.collect(), ids }, journaled)
    }
}

//! A damaged program is rejected, or else it still agrees with the reference and cannot deadlock.

use std::collections::BTreeMap;

use super::shrink::assert_none;
use super::{Fault, agrees, seeds};
use crate::generator::{Generated, Options, generate};

const PROGRAMS: u64 = 30;
const SCHEDULES: u64 = 16;

/// Changes the line at this position, or returns `None` if it has nothing to damage there.
type Mutation = fn(&mut Vec<String>, usize) -> Option<()>;

/// Each with an error that it must provoke at least once, which shows that it does real harm.
const MUTATIONS: [(&str, Mutation, &str); 11] = [
    ("drop a selection", |lines, at| is_selection(&lines[at]).then(|| drop(lines.remove(at))), "uninformed-process"),
    ("drop a process's selections", drop_selections, "uninformed-process"),
    ("drop a message", |lines, at| is_message(&lines[at]).then(|| drop(lines.remove(at))), "unknown-variable"),
    ("repeat a message", |lines, at| is_message(&lines[at]).then(|| lines.insert(at, lines[at].clone())), "unexpected-message"),
    ("swap two messages", swap_messages, "unknown-variable"),
    ("use one label for two branches", |lines, at| replace(&mut lines[at], "[type]", "[yes]"), "uninformed-process"),
    ("step into a session", |lines, at| replace(&mut lines[at], " in direct;", ";"), "unexpected-message"),
    ("drop an introduction", |lines, at| lines[at].contains(" introduces ").then(|| drop(lines.remove(at))), "strangers"),
    ("reuse a delegated session", reuse_session, "session-moved"),
    (
        "let two starts race",
        |lines, at| lines[at].ends_with("// orders the starts").then(|| drop(lines.remove(at))),
        "racing-starts",
    ),
    ("drop a kill", |lines, at| lines[at].trim_start().starts_with("kill ").then(|| drop(lines.remove(at))), "server-leaked"),
];

/// A statement of a choreography that sends something, and on whose timing nothing depends.
fn sends(line: &str) -> bool {
    line.contains(" -> ") && line.ends_with(';') && !["try ", "frame ", " within "].iter().any(|word| line.contains(word))
}

fn is_selection(line: &str) -> bool {
    sends(line) && !line.contains('.') && line.contains('[')
}

fn is_message(line: &str) -> bool {
    sends(line) && line.contains('.')
}

fn replace(line: &mut String, old: &str, new: &str) -> Option<()> {
    (sends(line) && line.contains(old)).then(|| *line = line.replace(old, new))
}

/// Drops the selection in every branch, so that only merging can notice.
fn drop_selections(lines: &mut Vec<String>, at: usize) -> Option<()> {
    let (ends, _) = lines[at].split_once('[').filter(|_| is_selection(&lines[at]) && lines[at].ends_with(" in direct;"))?;
    let ends = format!("{ends}[");
    lines.retain(|line| !(line.starts_with(&ends) && line.ends_with(" in direct;")));
    Some(())
}

fn swap_messages(lines: &mut Vec<String>, at: usize) -> Option<()> {
    let plain = |line: &&String| line.ends_with(';') && !line.contains("try ") && !line.contains(" within ");
    let distance = lines[at + 1..].iter().take_while(plain).position(|line| sends(line)).filter(|_| is_message(&lines[at]))?;
    let message = lines.remove(at);
    lines.insert(at + 1 + distance, message);
    Some(())
}

/// The giver takes the place of the taker in the next message that the taker receives.
fn reuse_session(lines: &mut Vec<String>, at: usize) -> Option<()> {
    let words: Vec<_> = lines[at].split_whitespace().collect();
    let [giver, "delegates", session, "to", taker, ..] = words[..] else { return None };
    let target = format!(" -> {taker}.");
    let distance = lines[at..].iter().position(|line| is_message(line) && line.contains(&target))?;
    let (source, _) = lines[at + distance].split_once(&target)?;
    lines.insert(at + distance, format!("{source} -> {giver}._ in {session};"));
    Some(())
}

/// Applies the mutation at one of the places where it can.
fn mutate(program: &Generated, mutation: Mutation, random: &mut fastrand::Rng) -> Option<Generated> {
    let mut lines: Vec<_> = program.items.lines().map(str::to_owned).collect();
    let mut places: Vec<_> = (0..lines.len()).collect();
    random.shuffle(&mut places);
    places.into_iter().find_map(|at| mutation(&mut lines, at))?;
    Some(Generated { items: lines.join("\n"), ..program.clone() })
}

#[test]
fn a_mutant_is_rejected_or_still_agrees() {
    let (mut faults, mut verdicts) = (Vec::new(), BTreeMap::new());
    let seeds = seeds(PROGRAMS);
    for (name, mutation, _) in MUTATIONS {
        // Some mutations fit few programs, so each looks until it has had its share.
        let mutant = |seed| mutate(&generate(seed, Options::default()), mutation, &mut fastrand::Rng::with_seed(seed));
        for mutant in (seeds.start..).filter_map(mutant).take(seeds.clone().count()) {
            let verdict = agrees(&mutant.source(), &mutant.entry, &mutant.input, SCHEDULES);
            *verdicts.entry((name, verdict.as_ref().map_or_else(Fault::name, |()| "agrees"))).or_insert(0) += 1;
            faults.extend(verdict.err().filter(|fault| !matches!(fault, Fault::Rejected(..))).map(|fault| (mutant, fault)));
        }
    }
    verdicts.iter().for_each(|((name, verdict), count)| println!("{name}: {verdict}: {count}"));
    assert_none(faults, SCHEDULES);
    for (name, _, code) in MUTATIONS {
        assert!(verdicts.contains_key(&(name, code)), "`{name}` never gave `{code}`");
    }
}

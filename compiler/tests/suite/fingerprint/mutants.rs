//! Random programs and their mutants: where the fingerprints agree, every mixture of the roles behaves as one version.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::mixture::{Version, mix};
use crate::generator::{Options, ROLES, generate};
use crate::support::deep;

const PROGRAMS: u64 = 12;

/// Changes the program at this line, or returns `None` if it does not fit there. The result need not compile.
type Mutation = fn(&mut Vec<String>, usize, &mut Rng) -> Option<()>;

/// These may change what the program does, or how.
const CHANGES: [(&str, Mutation); 10] = [
    ("change a number", |lines, at, _| change_number(&mut lines[at])),
    ("change two numbers", |lines, at, random| {
        let other = random.usize(at..lines.len());
        change_number(&mut lines[at]).and_then(|()| change_number(&mut lines[other]))
    }),
    ("change a shared constant", |lines, at, _| replace(&mut lines[at], "1000003", "999983")),
    ("change a shared function", |lines, at, _| replace(&mut lines[at], "a * 31", "a * 37")),
    ("shift a value at both ends", shift_value),
    ("swap two statements", |lines, at, _| {
        (is_simple(&lines[at]) && is_simple(lines.get(at + 1)?)).then(|| lines.swap(at, at + 1))
    }),
    ("send two values in another order", reorder_values),
    ("swap the branches", swap_branches),
    ("swap two labels", |lines, at, _| {
        let swap = |line: &mut String| *line = line.replace("[yes]", "\0").replace("[type]", "[yes]").replace('\0', "[type]");
        lines[at].contains("[yes]").then(|| lines.iter_mut().for_each(swap))
    }),
    ("drop a statement", |lines, at, _| is_simple(&lines[at]).then(|| drop(lines.remove(at)))),
];

/// These must keep the fingerprint.
const HARMLESS: [(&str, Mutation); 5] = [
    ("add comments", |lines, at, _| is_simple(&lines[at]).then(|| lines[at..].iter_mut().for_each(|line| *line += " // why\n"))),
    ("rename variables and functions", |lines, _, _| {
        // A suffix keeps the alphabetical order, in which fillings and servers take their variables.
        let other = |word: &str| ["acc", "part", "mix", "MODULUS", "total"].contains(&word).then(|| format!("{word}_2"));
        *lines = vec![rename(&lines.join("\n"), other)];
        Some(())
    }),
    ("reorder the items", |lines, _, random| {
        let mut items: Vec<_> = lines.chunk_by(|_, next| next.starts_with([' ', '}'])).map(|item| item.join("\n")).collect();
        items.retain(|item| !item.starts_with("//"));
        random.shuffle(&mut items);
        *lines = items;
        Some(())
    }),
    ("add another program", |lines, _, random| {
        lines.insert(0, generate(random.u64(1 << 32..1 << 33), Options::default()).items);
        Some(())
    }),
    ("add an entry that calls the same procedures", |lines, at, random| {
        lines[at].starts_with("entry ").then_some(())?;
        let turn = random.usize(..2);
        let other = |word: &str| ROLES.iter().position(|role| *role == word).map(|role| ROLES[(role + turn) % 3].to_owned());
        lines.insert(0, rename(&lines[at..].join("\n"), other).replacen("entry ", "entry other_", 1));
        Some(())
    }),
];

/// Replaces each word outside strings for which `other` has one.
pub fn rename(text: &str, other: impl Fn(&str) -> Option<String>) -> String {
    let is_letter = |character: char| character.is_alphanumeric() || character == '_';
    let (mut renamed, mut quoted) = (String::new(), false);
    for piece in text.split_inclusive(|character| !is_letter(character)) {
        let word = piece.trim_end_matches(|character| !is_letter(character));
        let escaped = renamed.ends_with('\\') && word.is_empty();
        renamed += &other(word).filter(|_| !quoted).unwrap_or_else(|| word.to_owned());
        renamed += &piece[word.len()..];
        quoted ^= piece.ends_with('"') && !escaped;
    }
    renamed
}

fn is_simple(line: &str) -> bool {
    line.starts_with(' ') && line.ends_with(';')
}

fn replace(line: &mut String, old: &str, new: &str) -> Option<()> {
    line.contains(old).then(|| *line = line.replacen(old, new, 1))
}

fn change_number(line: &mut String) -> Option<()> {
    let changed = rename(line, |word| word.parse::<u32>().ok().map(|number| (number + 1).to_string()));
    (is_simple(line) && changed != *line).then(|| *line = changed)
}

/// The parts of `p.e -> q.x;`, the last being what follows `x`.
fn message(line: &str) -> Option<[String; 5]> {
    let (source, target) = line.split_once(" -> ").filter(|_| is_simple(line) && !line.contains("try "))?;
    let ((from, value), (to, rest)) = (source.split_once('.')?, target.split_once('.').filter(|_| !target.contains(','))?);
    let (variable, rest) = rest.split_at(rest.find([' ', ';'])?);
    Some([from, value, to, variable, rest].map(str::to_owned))
}

fn shift_value(lines: &mut Vec<String>, at: usize, _: &mut Rng) -> Option<()> {
    let [from, value, to, variable, rest] = message(&lines[at]).filter(|parts| parts[1] == "acc")?;
    let shifted = [format!("{from}.({value} + 7) -> {to}.{variable}{rest}"), format!("    {to}.{variable} = {variable} - 7;")];
    lines.splice(at..=at, shifted);
    Some(())
}

/// Swaps a message with the next between the same two processes.
fn reorder_values(lines: &mut Vec<String>, at: usize, _: &mut Rng) -> Option<()> {
    let [from, _, to, ..] = message(&lines[at])?;
    let is_alike = |line: &String| message(line).is_some_and(|other| other[0] == from && other[2] == to);
    let distance = lines[at + 1..].iter().take_while(|line| is_simple(line)).position(is_alike)?;
    let later = lines.remove(at + 1 + distance);
    lines.insert(at, later);
    Some(())
}

fn swap_branches(lines: &mut Vec<String>, at: usize, _: &mut Rng) -> Option<()> {
    let (indent, head) = lines[at].split_once("if ").filter(|(indent, _)| indent.trim().is_empty())?;
    let (process, condition) = head.strip_suffix(" {")?.split_once('.')?;
    let closing = |from: usize| (from..lines.len()).find(|&line| lines[line].starts_with(&format!("{indent}}}")));
    let middle = closing(at).filter(|&line| lines[line].ends_with("} else {"))?;
    let (end, head) = (closing(middle + 1)?, format!("{indent}if {process}.(!{condition}) {{"));
    let swapped = [&[head], &lines[middle + 1..end], &lines[middle..=middle], &lines[at + 1..middle]].concat();
    lines.splice(at..end, swapped);
    Some(())
}

/// A mutant that compiles, from one of a few places.
fn mutate(source: &str, entry: &str, mutation: Mutation, random: &mut Rng) -> Option<Version> {
    let lines: Vec<_> = source.lines().map(str::to_owned).collect();
    let mut places: Vec<_> = (0..lines.len()).collect();
    random.shuffle(&mut places);
    let mutants = places.into_iter().filter_map(|at| {
        let mut lines = lines.clone();
        mutation(&mut lines, at, random).map(|()| lines.join("\n"))
    });
    mutants.take(3).find_map(|source| Version::new(source, entry))
}

#[test]
fn versions_with_one_fingerprint_behave_as_one_in_any_mixture() {
    let programs = std::env::var("CHORGEN_PROGRAMS").ok().and_then(|count| count.parse().ok()).unwrap_or(PROGRAMS);
    // For each mutation: its mutants, those that kept the fingerprint, and their mixtures.
    let (mut counts, mut faults) = (BTreeMap::<_, [usize; 3]>::new(), Vec::new());
    for seed in 0..programs {
        deep(|| {
            let (program, mut random) = (generate(seed, Options::default()), Rng::with_seed(seed));
            let original = Version::new(program.source(), &program.entry).unwrap();
            for (position, (name, mutation)) in CHANGES.into_iter().chain(HARMLESS).enumerate() {
                let count = counts.entry(name).or_default();
                let Some(mutant) = mutate(&program.source(), &program.entry, mutation, &mut random) else { continue };
                count[0] += 1;
                if mutant.fingerprint == original.fingerprint {
                    count[1] += 1;
                    match mix([&original, &mutant], &program.entry, &program.input) {
                        Ok(mixtures) => count[2] += mixtures,
                        Err(fault) => faults.push(format!("{name}, seed {seed}: {fault:.300}")),
                    }
                } else if position >= CHANGES.len() {
                    faults.push(format!("{name}, seed {seed}: the fingerprint has changed"));
                }
            }
        });
    }
    counts.iter().for_each(|(name, count)| println!("{name}: {count:?}"));
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(counts.values().all(|count| count[0] > 0), "a mutation fits no program");
    assert!(CHANGES.iter().map(|(name, _)| counts[name][2]).sum::<usize>() >= 20, "hardly any changed program was mixed");
}

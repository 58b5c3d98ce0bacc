//! Every code has a page, and every page tells the truth.
//!
//! A page's `wrong` and `right` projects are made of its fenced blocks: `chor` is the source, and `toml` the manifest. A
//! block without either word belongs to both. A further word, `latin1` or `huge`, says how the file is stored.
//! A `partner` block is another project, with which each of the two is composed. An `earlier` block is a program that has been
//! frozen, and a block in the language `frozen` is a frozen file.

use crate::support::{Folder, compile, files_below, rendered};
use chorgen::compile::Compilation;
use chorgen::compose::{Component, compose};
use chorgen::diagnostic::explain::{PAGES, page};
use chorgen::project::Project;
use chorgen::versions::Versions;
use std::collections::BTreeSet;

fn project(page: &str, side: &str) -> Option<Folder> {
    let folder = Folder::with(&[("chorgen.toml", "[project]\nname = \"example\"\n"), ("src/main.chor", "role Shop {}\n")]);
    let mut found = false;
    for block in page.split("\n```").skip(1).step_by(2) {
        let (info, text) = block.split_once('\n')?;
        let words: Vec<&str> = info.split(' ').collect();
        let path = match words[0] {
            "chor" => "src/main.chor",
            "toml" => "chorgen.toml",
            "frozen" => "versions/1.chor",
            _ => continue,
        };
        if words.get(1) == Some(&"partner") {
            folder.write("partner.chor", text);
        } else if words.get(1) == Some(&"earlier") {
            folder.write(path, text);
            folder.succeed(&["freeze"]);
        } else if words.get(1).is_none_or(|word| *word == side) {
            found |= words.len() > 1;
            folder.write(path, stored(text, words.get(2).copied()));
        }
    }
    found.then_some(folder)
}

fn diagnose(folder: &Folder) -> (Project, Compilation) {
    let (mut project, mut compilation) = folder.compile("");
    if let Some(projection) = &compilation.projection
        && let Some(report) = Versions::load(&project, &compilation.program, projection).unwrap().reports.pop()
    {
        project.sources = report.sources;
        compilation.diagnostics.extend(report.diagnostics);
    }
    if folder.path("partner.chor").exists() {
        let (partner, compiled) = compile(&folder.read("partner.chor"));
        let own = Component { name: "example", program: &compilation.program, sources: &project.sources };
        let found = compose(&[own, Component { name: "partner", program: &compiled.program, sources: &partner.sources }]);
        compilation.diagnostics.extend(found.into_iter().map(|(_, diagnostic)| diagnostic));
    }
    (project, compilation)
}

/// In a `huge` file, the text between `«` and `»` is repeated as often as the number after it says.
fn stored(text: &str, form: Option<&str>) -> Vec<u8> {
    match form {
        Some("latin1") => text.chars().map(|c| u8::try_from(c).unwrap()).collect(),
        Some("huge") => {
            let expand = |part: &str| {
                let Some((repeated, rest)) = part.split_once("»×") else { return part.to_owned() };
                let digits = rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len());
                repeated.repeat(rest[..digits].parse().unwrap()) + &rest[digits..]
            };
            text.split('«').map(expand).collect::<String>().into_bytes()
        }
        _ => text.into(),
    }
}

#[test]
fn each_wrong_program_raises_its_code_and_each_right_one_nothing() {
    let mut faults = Vec::new();
    for (code, page) in PAGES {
        let (Some(wrong), Some(right), true) = (project(page, "wrong"), project(page, "right"), page.starts_with("# ")) else {
            faults.push(format!("{code}: the page needs a title, a wrong block and a right block"));
            continue;
        };
        let (project, compilation) = diagnose(&wrong);
        if compilation.diagnostics.is_empty() || compilation.diagnostics.iter().any(|diagnostic| diagnostic.code != *code) {
            faults.push(format!("{code}: the wrong program gives:\n{}", rendered(&compilation.diagnostics, &project.sources)));
        }
        let (project, compilation) = diagnose(&right);
        if !compilation.diagnostics.is_empty() {
            faults.push(format!("{code}: the right program gives:\n{}", rendered(&compilation.diagnostics, &project.sources)));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

/// A code is a string in kebab case that follows a `Kind`, or that is the first argument of a call that makes an error.
fn codes_in(source: &str) -> impl Iterator<Item = &str> {
    source.match_indices('"').filter_map(|(at, _)| {
        let code = source[at + 1..].split('"').next()?;
        let is_kebab = code.split('-').all(|word| !word.is_empty() && word.chars().all(|c| c.is_ascii_lowercase()));
        let before = source[..at].trim_end();
        let last = before.strip_suffix([',', '('])?.rsplit(|c: char| !c.is_alphanumeric() && !"_:".contains(c)).next()?;
        let is_kind = |name: &str| name.starts_with("Kind::") || name == "kind";
        let follows_kind = before.ends_with(',') && is_kind(last);
        let begins_error = before.ends_with('(') && (last.ends_with("error") || last.ends_with("warning")) && code.contains('-');
        (is_kebab && (follows_kind || begins_error)).then_some(code)
    })
}

#[test]
fn each_code_in_the_compiler_has_a_page() {
    let sources = files_below("src", "rs");
    let codes: BTreeSet<&str> = sources.iter().flat_map(|(_, text)| codes_in(text)).collect();
    assert!(codes.contains("unexpected-token") && codes.contains("unknown-encoding"), "the search misses known codes");
    let without: Vec<_> = codes.iter().filter(|code| page(code).is_none()).collect();
    assert!(without.is_empty(), "these codes have no page in explain/: {without:?}");
}

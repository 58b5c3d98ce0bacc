//! A small edit of a source makes a small diff in the generated code.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use chorgen::emit::emit;
use chorgen::emit::names::Names;
use chorgen::model::{ProcessKind, RoleId};

use crate::support::{compile, deep, files_below};

type Files = BTreeMap<String, String>;

struct Case {
    name: String,
    source: String,
    files: Files,
}

fn generated(source: &str) -> Option<Files> {
    let (project, compilation) = compile(source);
    let projection = compilation.projection.as_ref()?;
    let files = deep(|| emit(&compilation.program, projection, &project.sources, &project.manifest));
    Some(files.into_iter().map(|file| (file.path, file.text)).collect())
}

/// The samples and the cases that are whole, valid programs.
static CASES: LazyLock<Vec<Case>> = LazyLock::new(|| {
    let files = ["../samples", "tests/cases", "tests/emitted"].into_iter().flat_map(|folder| files_below(folder, "chor"));
    let files = files.filter(|(_, source)| !source.contains("//~"));
    let cases: Vec<_> = files
        .filter_map(|(path, source)| Some(Case { name: path.display().to_string(), files: generated(&source)?, source }))
        .collect();
    assert!(cases.len() > 50, "only {} programs", cases.len());
    cases
});

impl Case {
    /// The files that differ when the source is `edited`.
    fn changed(&self, edited: &str) -> Vec<String> {
        let files = generated(edited).unwrap_or_else(|| panic!("{} is invalid as:\n{edited}", self.name));
        let differs = |path: &&String| self.files.get(*path) != files.get(*path);
        self.files.keys().chain(files.keys()).filter(differs).cloned().collect()
    }
}

fn is_code(path: &str) -> bool {
    path.ends_with("/routines.rs") || path.ends_with("/local.rs")
}

#[test]
fn comments_change_only_the_positions() {
    let mut moved = 0;
    for case in CASES.iter() {
        let changed = case.changed(&format!("// A remark.\n{}", case.source.replace(";\n", ";\n// Another.\n")));
        assert!(changed.iter().all(|path| path.ends_with("/positions.rs")), "{}: {changed:?}", case.name);
        moved += changed.len();
    }
    assert!(moved > CASES.len());
}

#[test]
fn a_statement_of_one_role_leaves_the_code_of_the_others_as_it_was() {
    let mut edits = 0;
    for case in CASES.iter() {
        let (_, compilation) = compile(&case.source);
        let (program, projection) = (&compilation.program, compilation.projection.as_ref().unwrap());
        for role in (0..program.roles.len()).map(RoleId) {
            let entries = projection.entries.iter().map(|&(body, _)| &program.bodies[body]);
            let starts = entries.filter_map(|entry| {
                let mut processes = entry.processes[..entry.listed].iter();
                let process = processes.find(|process| process.role == Some(role) && process.kind == ProcessKind::Single)?;
                Some((entry.block.span.start as usize + 1, &process.name))
            });
            let mut edited = case.source.clone();
            for (at, process) in starts.collect::<BTreeMap<_, _>>().into_iter().rev() {
                edited.insert_str(at, &format!("\n{process}.print(1 + 1);\n"));
            }
            if edited != case.source {
                let own = format!("roles/{}/src/routines.rs", Names::new(program, "").role(role).folder);
                let changed = case.changed(&edited);
                assert!(changed.contains(&own), "{}: {own} is as it was", case.name);
                assert!(changed.iter().all(|path| *path == own || !is_code(path)), "{}, for {own}: {changed:?}", case.name);
                edits += 1;
            }
        }
    }
    assert!(edits > CASES.len());
}

#[test]
fn code_has_no_positions_hexadecimal_ids_or_numbered_labels() {
    for case in CASES.iter() {
        for (path, text) in case.files.iter().filter(|(path, _)| is_code(path) || path.ends_with("/lib.rs")) {
            let found =
                ["main.chor:", "0x", "case_1"].into_iter().find(|word| text.contains(word) && !case.source.contains(word));
            assert_eq!(found, None, "{}, {path}:\n{text}", case.name);
        }
    }
}

#[test]
fn a_message_and_the_arm_of_a_match_are_named_after_the_source() {
    let source = "role P {} role Q {} entry e(p: P, q: Q, wish: Option<Int>) {
        match p.wish { Some(count) => { p.count -> q.n; } None => { q.1 -> p.n; } } }";
    let files = generated(source).unwrap();
    let (sender, ids) = (&files["roles/p/src/routines.rs"], &files["roles/q/src/ids.rs"]);
    assert!(sender.contains(r#"process.send(&q, "count", &count, at::SEND_COUNT)"#), "{sender}");
    assert!(ids.contains(r#"pub const NONE_LABEL: &str = "case_2";"#), "{ids}");
}

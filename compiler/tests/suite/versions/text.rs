//! A frozen text stands alone, and compiles to the same numbers as its program.

use std::collections::BTreeSet;

use chorgen::emit::emit;
use chorgen::manifest::Manifest;
use chorgen::model::Program;
use chorgen::project::{Overlay, Project};
use chorgen::projection::endpoint::Projection;
use chorgen::source::Sources;
use chorgen::versions::{Frozen, freeze};

use super::{MANIFEST, PROGRAM, SOURCE, frozen};
use crate::evidence::seeds;
use crate::generator::{self, Options};
use crate::support::{Folder, deep, files_below};

/// Each role's versions, fingerprints, and ids of routines and compensations.
fn numbers(program: &Program, projection: &Projection, sources: &Sources) -> BTreeSet<String> {
    let files = emit(program, projection, sources, &Manifest::default());
    let tables = files.iter().filter(|file| file.path.ends_with("ids.rs"));
    tables.flat_map(|file| file.text.split("0x").skip(1).map(|rest| format!("{} {}", file.path, &rest[..16]))).collect()
}

#[derive(Debug, Default)]
struct Tally {
    programs: usize,
    inferring: usize,
    still_inferring: usize,
}

impl Tally {
    /// Passes over a project with errors.
    fn freeze(&mut self, name: &str, project: &Project) {
        let compilation = project.compile();
        let (program, Some(projection)) = (&compilation.program, &compilation.projection) else { return };
        let frozen = freeze(project, program, projection).unwrap_or_else(|error| panic!("{name}: {error}"));
        let read = Frozen::read("1.chor", frozen.text.clone(), Sources::default()).ok().unwrap();
        let wanted = numbers(program, projection, &project.sources);
        assert_eq!(numbers(&read.program, &read.projection, &read.sources), wanted, "{name}:\n{}", frozen.text);
        self.programs += 1;
        self.inferring += usize::from(!projection.selections.is_empty());
        self.still_inferring += usize::from(!read.projection.selections.is_empty());
    }

    fn durable(&mut self, name: &str, text: &str) {
        let mut project = Project::from_text("main.chor", text);
        project.manifest.durability.all = true;
        self.freeze(name, &project);
    }
}

#[test]
fn every_case_and_sample_freezes_to_its_own_numbers() {
    let mut tally = Tally::default();
    deep(|| {
        for (path, text) in [files_below("tests/cases", "chor"), files_below("tests/emitted", "chor")].concat() {
            tally.durable(&path.display().to_string(), &text);
        }
        for (path, _) in files_below("../samples", "toml").iter().filter(|(path, _)| path.ends_with("chorgen.toml")) {
            tally.freeze(&path.display().to_string(), &Project::load(path, &Overlay::default()).unwrap());
        }
    });
    println!("{tally:?}");
    assert!(tally.programs > 60 && tally.still_inferring * 3 < tally.inferring, "{tally:?}");
}

#[test]
fn random_programs_freeze_to_their_own_numbers() {
    let mut tally = Tally::default();
    deep(|| {
        for seed in seeds(20) {
            tally.durable(&format!("seed {seed}"), &generator::generate(seed, Options::default()).source());
            tally.durable(&format!("free seed {seed}"), &generator::free::generate(seed).source);
        }
    });
    println!("{tally:?}");
    assert!(tally.programs >= 20 && tally.still_inferring < tally.inferring, "{tally:?}");
}

#[test]
fn comments_layout_and_the_division_into_files_leave_no_trace() {
    let (roles, entries) = PROGRAM.split_once("#[durable]").unwrap();
    let roles = roles.replace("fn charge(", "/// Doc.\nfn charge(\n/// Doc.\n").replace("role", "// Note.\n\nrole /* x */");
    let entries = format!("/// Doc.\n#[durable]{}", entries.replace("; ", ";\n\n\t"));
    let folder = Folder::with(&[("chorgen.toml", MANIFEST), ("src/a.chor", &roles), ("src/b.chor", &entries)]);
    folder.succeed(&["freeze"]);
    assert_eq!(folder.read("versions/1.chor"), frozen(PROGRAM).read("versions/1.chor"));
}

const SHOP: &str = "use billing::{Bank, Bill, settle};
use std::lossy::transmit;
struct Fee { waived: Bool }
role Shop { input paid(Bill) by id; }
channel desk: _;
entry order(s: Shop, b: Bank, bill: Bill) -> Int {
    correlate s.id = bill.id;
    paid -> s.paid within 3d else { return s.0; }
    s.total = settle(s, b, s.paid);
    start k: _(s, new clerk: Bank) via desk;
    s.\"a\\n//: package b\" -> clerk.note;
    b.seen = transmit(s, b, s.(Fee { waived: true }), s.1s, b.2s);
    return s.total;
}
endpoint echo(s: Shop, extern b, n: Int) -> Int { s.n -> b; b -> s.m; return s.m; }
endpoint echo(extern s, b: Bank) { s -> b.n; b.(n + 1) -> s; }
";
const BILLING: &str = "struct Bill { id: String, cents: Int }
struct Fee { cents: Int }
struct Unused { cents: Int }
const FEE: Fee = Fee { cents: 30 };
role Bank { fn charge(cents: Int) -> Int; fn refund(cents: Int); }
proc settle(p, b: Bank, bill: Bill @ p) -> Int @ p {
    if p.(bill.cents > 0) {
        p.bill.cents -> b.cents;
        undo b.refund(cents);
        b.charge(cents + FEE.cents) -> p.receipt;
        return p.receipt;
    }
    return p.0;
}
entry own(b: Bank) { b.refund(1); }
";

#[test]
fn a_frozen_file_has_what_it_uses_of_its_dependencies_and_all_that_was_inferred() {
    let manifest = format!("{MANIFEST}durable = true\n[dependencies]\nbilling = {{ path = \"billing\" }}\n");
    let billing = [("billing/chorgen.toml", "[project]\nname = \"billing\"\n"), ("billing/src/lib.chor", BILLING)];
    let folder = Folder::with(&[("chorgen.toml", &manifest), (SOURCE, SHOP), billing[0], billing[1]]);
    folder.succeed(&["freeze"]);
    let text = folder.read("versions/1.chor");
    println!("{text}");
    for absent in ["Unused", "entry own", "two_phase_commit", "endpoint", ": _"] {
        assert!(!text.contains(absent), "{absent}");
    }
    let read = deep(|| Frozen::read("1.chor", text, Sources::default()).ok().unwrap());
    assert!(read.projection.selections.is_empty() && read.roots.iter().all(|root| root.version.is_some()));
}

/// Users have committed such files, and journals hold these numbers. Never change either.
#[test]
fn the_first_format_keeps_its_numbers() {
    let read = deep(|| Frozen::read("1.chor", include_str!("format-1.txt").into(), Sources::default()).ok().unwrap());
    let versions: Vec<_> = read.roots.iter().map(|root| (root.name.as_str(), root.version.unwrap())).collect();
    assert_eq!(versions, [("order", 0xed87_08ee_5ae1_6750), ("echo", 0xc65f_5dfa_f858_0388)]);
    let all: Vec<_> = deep(|| numbers(&read.program, &read.projection, &read.sources)).into_iter().collect();
    assert_eq!(chorgen::source::stable_hash(&all.join("\n")), 0x473d_5a4d_a612_2c28, "{all:#?}");
}

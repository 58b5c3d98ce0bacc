//! A new statement or action must be a compile error in each pass that tells the kinds apart.

use std::collections::HashSet;

use syn::visit::{self, Visit};
use syn::{ExprMatch, Pat};

/// The names under which the compiler's sources know the enums of statements and of actions.
const ENUMS: [&str; 4] = ["StatementKind", "S", "Syntax", "Action"];

/// A `match` that names fewer kinds asks a question about those, as an `if let` does.
const KINDS: usize = 3;

fn kinds(pattern: &Pat) -> Vec<String> {
    let path = match pattern {
        Pat::Or(any) => return any.cases.iter().flat_map(kinds).collect(),
        Pat::Guard(guarded) => return kinds(&guarded.pat),
        Pat::Ident(bound) => return bound.subpat.iter().flat_map(|(_, inner)| kinds(inner)).collect(),
        Pat::Paren(inner) => return kinds(&inner.pat),
        Pat::Struct(variant) => &variant.path,
        Pat::TupleStruct(variant) => &variant.path,
        Pat::Path(variant) => &variant.path,
        _ => return Vec::new(),
    };
    let names: Vec<String> = path.segments.iter().map(|segment| segment.ident.to_string()).collect();
    match &names[..] {
        [.., owner, kind] if ENUMS.contains(&owner.as_str()) => vec![kind.clone()],
        _ => Vec::new(),
    }
}

struct OpenMatches(Vec<usize>);

impl Visit<'_> for OpenMatches {
    fn visit_expr_match(&mut self, found: &ExprMatch) {
        let named: HashSet<String> = found.arms.iter().flat_map(|arm| kinds(&arm.pat)).collect();
        let takes_all = |pattern: &Pat| matches!(pattern, Pat::Wild(_) | Pat::Ident(syn::PatIdent { subpat: None, .. }));
        if named.len() >= KINDS && found.arms.iter().any(|arm| takes_all(&arm.pat)) {
            self.0.push(found.match_token.span.start().line);
        }
        visit::visit_expr_match(self, found);
    }
}

/// The lines of the matches over statements or actions that have an arm for whatever is left.
fn open_matches(source: &str) -> Vec<usize> {
    let mut lines = OpenMatches(Vec::new());
    lines.visit_file(&syn::parse_file(source).unwrap());
    lines.0
}

#[test]
fn a_wildcard_and_a_bare_name_leave_a_match_open() {
    let ending_in =
        |last| open_matches(&format!("fn f() {{ match k {{ S::A | S::B(_) => 1, S::C {{ .. }} if c => 2, {last} => 3 }} }}"));
    assert_eq!(["_", "other", "other @ one_of!(S: C | D)"].map(ending_in), [vec![1], vec![1], vec![]]);
}

#[test]
fn no_pass_has_a_wildcard_for_statements_or_actions() {
    let mut open = Vec::new();
    let sources = walkdir::WalkDir::new(concat!(env!("CARGO_MANIFEST_DIR"), "/src"));
    for entry in sources {
        let path = entry.unwrap().into_path();
        if path.extension().is_some_and(|extension| extension == "rs") {
            let lines = open_matches(&std::fs::read_to_string(&path).unwrap());
            open.extend(lines.iter().map(|line| format!("{}:{line}", path.display())));
        }
    }
    assert!(open.is_empty(), "list the remaining kinds with `one_of!`: {open:#?}");
}

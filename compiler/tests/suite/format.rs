//! The formatter: one layout, which keeps every comment and the meaning.

use crate::support::{Folder, deep, files_below};
use chorgen::format;
use chorgen::project::Project;
use std::fs;

/// Formats `source`, and asserts what holds for every source.
pub fn formatted(source: &str) -> String {
    let once = |source: &str| {
        let project = Project::from_text("main.chor", source);
        let file = &project.packages[0].files[0];
        let comments: Vec<String> =
            file.comments.iter().map(|comment| project.sources.text(*comment).trim_end().to_owned()).collect();
        (format::source(file, source).unwrap_or_else(|| panic!("not formatted:\n{source}")), comments, format::items(&file.items))
    };
    deep(|| {
        let (first, comments, tree) = once(source);
        let (second, comments_after, tree_after) = once(&first);
        assert_eq!(first, second, "not idempotent for:\n{source}");
        assert_eq!((comments, &tree), (comments_after, &tree_after));
        assert_eq!(once(&tree).2, tree, "a printed tree reads back as itself");
        first
    })
}

#[test]
fn the_layout_is_canonical() {
    let source = r#"use  a::{b};struct A{a:(Int),b:(Int,),}
role R{fn f<T>(x:T)->T{x}input i(A)by a,b,;}


entry e(p:R,q:R)->Int{p.x:List<List<Int>>=[ ];p . 1_000->q.y in k within 90s else{return p.(-1);}
match p.x{A=>{p->q[a];},_=>{}}


p.x=f(aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa,bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb);}"#;
    let wanted = r#"use a::b;
struct A { a: Int, b: (Int,) }
role R {
    fn f<T>(x: T) -> T { x }
    input i(A) by a, b;
}

entry e(p: R, q: R) -> Int {
    p.x: List<List<Int>> = [];
    p.1_000 -> q.y in k within 90s else {
        return p.(-1);
    }
    match p.x {
        A => { p -> q[a]; }
        _ => {}
    }

    p.x = f(
        aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa,
        bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb,
    );
}
"#;
    assert_eq!(formatted(source), wanted);
}

#[test]
fn comments_stay_where_they_are() {
    let source = "\
// Header.

/// Doc.
struct A { // open
    /// Field.
    a: Int, // after
    // last
}
fn f(a: Int /* inline */, b: Int) -> Int {
    a // why
        + b
}
// The end.
";
    assert_eq!(formatted(source), source);
}

#[test]
fn a_last_if_keeps_the_semicolon_that_discards_it() {
    assert!(formatted("fn f() { if a { 1 } else { 2 }; }").contains("else { 2 };"));
}

#[test]
fn a_comment_between_any_two_tokens_survives() {
    let mut random = fastrand::Rng::with_seed(2);
    for (_, text) in files_below("tests/cases", "chor") {
        let clean = formatted(&text);
        let bare = format::items(&Project::from_text("main.chor", &clean).packages[0].files[0].items);
        for _ in 0..10 {
            let mut commented = String::new();
            let mut in_string = false;
            for line in bare.split_inclusive('\n').filter(|line| !line.trim_start().starts_with("//")) {
                for c in line.chars() {
                    if !in_string && " \n(),;[]".contains(c) && random.u8(..20) == 0 {
                        commented += random
                            .choice([" /* a */ ", " // b\n", "\n\n// c\n", "\n/* d\n e */\n", " /* f */ /* g */\n"])
                            .unwrap();
                    }
                    in_string ^= c == '"' && !commented.ends_with('\\');
                    commented.push(c);
                }
            }
            formatted(&commented);
        }
    }
}

#[test]
fn fmt_rewrites_sound_files_in_their_own_form_and_leaves_broken_ones() {
    let manifest = "[project]\nname = \"a\"\n[dependencies]\nabsent = { path = \"absent\" }\n";
    let folder = Folder::with(&[("chorgen.toml", manifest), ("src/a.chor", "\u{feff}role  A{}\r\n"), ("src/b.chor", "role  B{")]);
    let checked = folder.chorgen(&["fmt", "--check"]);
    assert_eq!((checked.status, checked.stdout.as_str()), (Some(1), "src/a.chor:1: not formatted\n"));
    assert_eq!(fs::read_to_string(folder.path("src/a.chor")).unwrap(), "\u{feff}role  A{}\r\n");

    let run = folder.chorgen(&["fmt"]);
    assert!(run.status == Some(1) && run.stderr.contains("unclosed-brace"), "{run:?}");
    assert_eq!(fs::read_to_string(folder.path("src/a.chor")).unwrap(), "\u{feff}role A {}\r\n");
    assert_eq!(fs::read_to_string(folder.path("src/b.chor")).unwrap(), "role  B{");
    assert_eq!(folder.chorgen(&["fmt", "--check", "src/a.chor"]).status, Some(0));
}

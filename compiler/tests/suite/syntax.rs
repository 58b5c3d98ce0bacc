//! The parser: what it accepts, how it recovers, and its limits.

use crate::support::{codes, deep, files_below, rendered, report, summary};
use chorgen::format;
use chorgen::project::Project;
use chorgen::syntax::ast::{ExprKind, ItemKind, Literal, StatementKind};
use chorgen::syntax::limits;

fn parse(source: &str) -> Project {
    Project::from_text("main.chor", source)
}

fn errors(source: &str) -> String {
    deep(|| {
        let project = parse(source);
        summary(&project.diagnostics, &project.sources)
    })
}

fn statement(text: &str) -> StatementKind {
    let project = parse(&format!("entry e(p: P) {{ {text} }}"));
    assert_eq!(rendered(&project.diagnostics, &project.sources), "", "{text}");
    let ItemKind::Entry(entry) = &project.packages[0].files[0].items[0].kind else { panic!("not an entry") };
    entry.block.statements[0].kind.clone()
}

/// The name of the statement's kind.
fn kind(text: &str) -> String {
    format!("{:?}", statement(text)).split([' ', '(']).next().unwrap().to_owned()
}

fn value(text: &str) -> ExprKind {
    let StatementKind::Assign { value, .. } = statement(&format!("p.x = {text};")) else { panic!("not an assignment") };
    value.kind
}

#[test]
fn a_keyword_is_a_name_wherever_it_cannot_begin_its_construct() {
    for (text, wanted) in [
        ("if.match -> else.while, in.in in in within within;", "Send"),
        ("return -> try[loop];", "Select"),
        ("kill spawns;", "Kill"),
        ("kill spawns links: R;", "Spawn"),
        ("for links in ws {}", "ForProcesses"),
        ("for links a, b as c;", "Link"),
        ("clone delegates as to;", "Clone"),
        ("clone delegates k to to;", "Delegate"),
        ("loop(p, head, head(tail(tail)));", "Call"),
        ("return start(p);", "TailCall"),
        ("start new: P(new, new new: R, extern, extern extern) via via;", "Start"),
        ("if p.if {} else.x = 1;", "If"),
        ("either or {} or {} or.x = 1;", "Either"),
        ("p.x = match + if * match(1) - if[0];", "Assign"),
        ("größe.値 -> _q.é;", "Send"),
    ] {
        assert_eq!(kind(text), wanted, "{text}");
    }
    assert_eq!(errors("fn fn(if: Int) -> Int { while = if; for = while; match (for, 1) { (a, -1) => a, _ => -if } }"), "");
}

#[test]
fn numbers_and_angle_brackets_split_where_the_grammar_needs_it() {
    assert!(matches!(value("t.0.1"), ExprKind::Element(inner, 1) if matches!(inner.kind, ExprKind::Element(_, 0))));
    assert!(
        matches!(statement("p.1.5 -> q.x;"), StatementKind::Send { from, .. } if format::expr(from.value.as_ref().unwrap()) == "1.5")
    );
    assert_eq!(kind("p.7 -> q.x;"), "Send");
    assert_eq!(kind("p.x: List<List<Int>>= [];"), "Assign");
    assert!(matches!(value("1_000ms"), ExprKind::Literal(Literal::Duration(1000))));
    assert!(matches!(value("2.5e-1"), ExprKind::Literal(Literal::Float(0.25))));
}

#[test]
fn strings_have_the_escapes_of_rust() {
    let ExprKind::Literal(Literal::String(text)) = value("\"a\\n\\t\\\"\\\\\\x41\\u{1F600}\\\n    b\"") else {
        panic!("not a string")
    };
    assert_eq!(text, "a\n\t\"\\A😀b");
    for wrong in [r"\q", r"\x80", r"\xé", r"\u{D800}", r"\u{+41}", r"\u41"] {
        assert_eq!(errors(&format!("const A: String = \"{wrong}\";")), "invalid-escape@1", "{wrong}");
    }
}

#[test]
fn an_assignment_that_cannot_be_an_expression_is_a_call() {
    assert_eq!(kind("p.x = f(p, p.(n + 1));"), "Call");
    assert_eq!(kind("p.x = f(p, p.1.05);"), "Call");
    assert_eq!(kind("p.x = f(p) with { h => {} }"), "Call");
    let StatementKind::Assign { value, .. } = statement("p.x = f(q, p.xs[0].id, p.1.5, tail(ws), head([a,b,]));") else {
        panic!("not an assignment")
    };
    let call = chorgen::syntax::ast::Statement { span: value.span, kind: StatementKind::TailCall(value.as_call().unwrap()) };
    assert_eq!(format::statement(&call), "return f(q, p.xs[0].id, p.1.5, tail(ws), head([a, b]));");
}

#[test]
fn doc_comments_belong_to_the_next_item_or_field() {
    let project = parse("/// One.\n// plain\n///\n///   Two.\n//// ruler\nstruct A {\n    /// Field.\n    a: Int,\n}");
    let item = &project.packages[0].files[0].items[0];
    assert_eq!(item.doc, "One.\n\n  Two.");
    assert!(matches!(&item.kind, ItemKind::Struct { fields, .. } if fields[0].doc == "Field."));
}

#[test]
fn each_independent_mistake_is_reported_once_and_nothing_follows_from_it() {
    let source = r#"role P {
    fn f(x Int) -> Int { x }
    fn g(x: Int) -> Int { y = x +; y }
}
strcut Point { x: Int }
entry one(p: P, point: Point) -> Int {
    p.a = ;
    p.b = f(a)
    if (p.b) { p.c = 1; } else { p.c = 2; }
    p.d = "open;
    p.e = 1 # 2;
    return p.g(c);
}
entry two(p: P) {
    if p.true {
        p.x = 1;
    p.y = 2;
}
entry three(p: P) { p.z = "closed"; }
"#;
    let wanted = "unexpected-token@2 unexpected-token@3 unexpected-token@5 unexpected-token@7 missing-semicolon@8 \
        unexpected-token@9 unclosed-string@10 stray-character@11 unclosed-brace@15";
    assert_eq!(codes(source), wanted);
}

#[test]
fn a_message_shows_the_source_and_what_to_do() {
    assert_eq!(
        report("role P {}\nentry e(p: P) {\n\tretrun p.1;\n}\n"),
        "\
error[unexpected-token]: expected a statement, found `retrun`
 --> main.chor:3:2
  |
3 |     retrun p.1;
  |     ^^^^^^
  |
  = help: did you mean `return`?
"
    );
}

#[test]
fn damaged_programs_are_checked_without_a_panic_or_a_flood() {
    let mut random = fastrand::Rng::with_seed(1);
    let scraps = ["{", "}", "(", ")", "\"", ";", "->", ".", "/*", "é", "else", "=>", "[", ","];
    for (_, text) in files_below("tests/cases", "chor") {
        for _ in 0..25 {
            let mut characters: Vec<char> = text.chars().collect();
            let at = random.usize(..characters.len());
            let end = (at + random.usize(..6)).min(characters.len());
            characters.splice(at..end, random.choice(scraps).filter(|_| random.bool()).unwrap_or("").chars());
            let damaged: String = characters.into_iter().collect();
            assert!(report(&damaged).matches("error[un").count() < 25, "{damaged}");
        }
    }
}

/// Programs in which one thing is repeated or nested `count` times.
fn large(count: usize) -> [(String, &'static str); 9] {
    let around = |open: &str, middle: &str, close: &str| open.repeat(count) + middle + &close.repeat(count);
    let function = |body: String| format!("fn f(n: Int) -> Int {{ {body} }}");
    let entry = |body: String| format!("role P {{}} entry e(p: P, n: Int) {{ {body} }}");
    [
        (function(around("(", "n", ")")), "nested-too-deeply@1"),
        (function(around("if n > 0 { ", "n", " } else { 0 }")), "nested-too-deeply@1"),
        (format!("struct A {{ a: {} }}", around("List<", "Int", ">")), "nested-too-deeply@1"),
        (entry(around("if p.true { ", "", " }")), "nested-too-deeply@1"),
        (function(around("", "n", " + 1")), "chain-too-long@1"),
        (function(around("-", "n", "")), "chain-too-long@1"),
        (format!("struct A {{ a: List<A> }} fn f(a: A) -> A {{ a{} }}", ".a[0]".repeat(count / 2)), "chain-too-long@1"),
        (function(around("if n == 1 { 1 } else ", "{ 0 }", "")), "chain-too-long@1"),
        (entry(around("if p.(n == 1) {} else ", "{}", "")), "chain-too-long@1"),
    ]
}

#[test]
fn absurd_size_is_one_limit_error() {
    for (source, wanted) in large(20_000) {
        assert_eq!(errors(&source), wanted, "{}", &source[..80]);
    }
    let chain = " + 1".repeat(limits::DEPTH / 2);
    assert_eq!(errors(&format!("const A: Int = (((1{chain}){chain}){chain});")), "chain-too-long@1");
    assert_eq!(errors(&"§ ".repeat(10_000)).split(' ').count(), limits::ERRORS);
}

#[test]
fn what_is_just_within_the_limits_parses_and_formats() {
    let nested = large(limits::NESTING - 10).into_iter().take(4);
    for (source, _) in nested.chain(large(limits::DEPTH - 10).into_iter().skip(4)) {
        assert_eq!(errors(&source), "", "{}", &source[..80]);
        assert!(deep(|| format::source(&parse(&source).packages[0].files[0], &source).is_some()), "{}", &source[..80]);
    }
}

#[test]
fn an_error_in_a_huge_line_shows_only_its_surroundings() {
    let shown = report(&format!("const A: List<Int> = [{}§];", "1, ".repeat(100_000)));
    assert!(shown.contains("main.chor:1:300023") && shown.contains("1, §]") && shown.len() < 500, "{shown}");
}

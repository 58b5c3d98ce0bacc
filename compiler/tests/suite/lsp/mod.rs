//! The language server, over its standard input and output.

mod editor;

use crate::support::files_below;
use editor::Editor;
use serde_json::{Value, json};

const MANIFEST: (&str, &str) = ("chorgen.toml", "[project]\nname = \"shop\"\n");

const SHOP: &str = r#"struct Book { title: String, price: Int }
enum Size { Small, Large }
protocol Purchase(Buyer, Seller) {
    Buyer -> Seller: title(String);
    Seller -> Buyer: quote(Book);
    choice Buyer -> Seller {
        accept => { Seller -> Buyer: date(String); }
        reject => {}
    }
}
role Client {}
role Store {
    /// What it costs.
    fn price(title: String) -> Int { len(title) }
}
entry buy(c: Client, title: String, budget: Int) {
    start k: Purchase(c, new s: Store);
    c.("𝄞größe" + title) -> s.title;
    s.Book { title, price: price(title) } -> c.book;
    if c.(book.price <= budget) {
        c -> s[accept];
        s."today" -> c.date;
        c.print(date);
    } else {
        c -> s[reject];
    }
}
"#;

#[test]
fn diagnostics_come_unasked_and_follow_the_unsaved_text() {
    let mut editor = Editor::with("fn f() -> String { \"𝄞é\" + nmae }\r\nfn broken( {\r\nfn g() -> Int { true }");
    assert!(matches!(editor.receive(), lsp_server::Message::Notification(_)));
    assert_eq!(editor.diagnostics("main.chor"), ["unknown-variable nmae", "unexpected-token {", "type-mismatch true"]);
    editor.write("main.chor", "\u{feff}fn g() -> Int { true }");
    assert_eq!(editor.diagnostics("main.chor"), ["type-mismatch true"]);
    editor.write("main.chor", SHOP);
    assert_eq!(editor.diagnostics("main.chor"), [""; 0]);
    editor.write("untitled:Untitled-1", "const A: Int = 1.5;");
    assert_eq!(editor.diagnostics("untitled:Untitled-1"), ["type-mismatch 1.5"]);
}

#[test]
fn a_change_reaches_the_other_files_and_the_manifest_until_it_is_discarded() {
    let manifest = ("chorgen.toml", "[project]\nname = \"shop\"\n[roles.Store]\nport = 7101\n");
    let mut editor =
        Editor::start(&[manifest, ("src/a.chor", "role Store {}"), ("src/b.chor", "entry run(s: Store) { s.print(1); }")]);
    editor.open("src/a.chor");
    editor.write("src/a.chor", "role Shop {}");
    assert_eq!(editor.diagnostics("src/b.chor"), ["unknown-role Store"]);
    assert_eq!(editor.diagnostics("chorgen.toml").len(), 1);
    editor.open("chorgen.toml");
    editor.write("chorgen.toml", "[project]\nname = \"shop\"\nversoin = \"1.0.0\"\n");
    assert!(editor.diagnostics("chorgen.toml")[0].ends_with(" versoin"));
    editor.notify("textDocument/didClose", json!({ "textDocument": { "uri": editor.uri("src/a.chor") } }));
    assert_eq!(editor.diagnostics("src/b.chor"), [""; 0]);
    editor.folder.write("src/a.chor", "");
    editor.notify("workspace/didChangeWatchedFiles", json!({ "changes": [] }));
    assert_eq!(editor.diagnostics("src/b.chor"), ["unknown-role Store"]);
}

#[test]
fn hover_gives_a_type_a_place_and_what_remains_of_the_protocol() {
    let mut editor = Editor::with(SHOP);
    let mut hover =
        |around| editor.ask("hover", "main.chor", around, json!({})).unwrap()["contents"]["value"].as_str().unwrap().to_owned();
    assert_eq!(
        hover("c.da|te"),
        "date: String\n\nLives at `c`.\n\n---\n\nSession `k` (`c` as Buyer, `s` as Seller) has this left:\n\n\
         protocol Rest(Buyer, Seller) {\n    Seller -> Buyer: date(String);\n}"
    );
    assert_eq!(hover("print(da|te)"), "date: String\n\nLives at `c`.");
    assert!(hover("\" + ti|tle").starts_with("title: String\n\nLives at `c`."));
    assert!(hover("-> s.ti|tle").starts_with("title: String\n\nLives at `s`."));
    assert!(hover("|s.Book").starts_with("s: Store") && !hover("|s.Book").contains("title(String)"));
    assert!(hover(": pr|ice(").starts_with("fn price(title: String) -> Int\n\nWhat it costs."));
    assert!(hover("book.pr|ice").starts_with("price: Int"));
    assert!(hover("l|en(").starts_with("fn len("));
}

#[test]
fn definitions_and_references_cross_files_and_keep_processes_apart() {
    let mut editor = Editor::start(&[
        MANIFEST,
        ("src/a.chor", SHOP),
        ("src/b.chor", "fn first<T>(b: Book, xs: List<T>) -> T { xs[b.price] }"),
    ]);
    editor.open("src/a.chor");
    let mut find = |method, path, around| {
        let found = editor.ask(method, path, around, json!({ "context": { "includeDeclaration": true } })).unwrap();
        editor.places(&found).join(", ")
    };
    assert_eq!(find("definition", "src/b.chor", "Bo|ok"), "src/a.chor:1 Book");
    assert_eq!(find("definition", "src/a.chor", "\" + title|)"), "src/a.chor:16 title");
    assert_eq!(find("definition", "src/a.chor", "s[re|ject]"), "src/a.chor:8 reject");
    assert_eq!(
        find("references", "src/a.chor", "book.|price"),
        "src/a.chor:1 price, src/a.chor:19 price, src/a.chor:20 price, src/b.chor:1 price"
    );
    assert_eq!(find("references", "src/a.chor", "-> s.ti|tle"), "src/a.chor:18 title, src/a.chor:19 title, src/a.chor:19 title");
    assert_eq!(find("references", "src/b.chor", "-> |T"), ["src/b.chor:1 T"; 3].join(", "));
}

fn rename(editor: &mut Editor, around: &str, name: &str) -> Result<String, String> {
    let edit = editor.ask("rename", "main.chor", around, json!({ "newName": name }))?;
    Ok(editor.changed(&edit)["main.chor"].clone())
}

#[test]
fn rename_changes_one_meaning_of_a_name() {
    let mut editor = Editor::with(SHOP);
    let variable = SHOP.replace("s.title", "s.名前").replace("{ title, price: price(title)", "{ title: 名前, price: price(名前)");
    assert_eq!(rename(&mut editor, "-> s.ti|tle", "名前"), Ok(variable));
    let field = SHOP.replace("Book { title:", "Book { name:").replace("{ title,", "{ name: title,");
    assert_eq!(rename(&mut editor, "Book { ti|tle:", "name"), Ok(field));
    assert_eq!(rename(&mut editor, "[acc|ept]", "yes"), Ok(SHOP.replace("accept", "yes")));
    assert_eq!(rename(&mut editor, "(Bu|yer", "B"), Ok(SHOP.replace("Buyer", "B")));
}

#[test]
fn rename_refuses_what_would_break_or_collide() {
    let mut editor = Editor::with(SHOP);
    let mut refusal = |around, name| rename(&mut editor, around, name).unwrap_err();
    assert!(refusal("role Cli|ent", "Store").contains("`Store` is defined twice"));
    assert!(refusal("c.da|te", "title").contains("would change its meaning"));
    assert!(refusal("fn pr|ice", "len").contains("would change its meaning"));
    assert!(refusal("new |s", "c").contains("cannot be renamed"));
    assert!(["", "a b", "1x", "_"].iter().all(|name| refusal("c.da|te", name).contains("is not a name")));
    assert!(refusal("In|t", "Number").contains("nothing to rename"));
    editor.write("main.chor", &SHOP.replace("c.print(date);", "c.print(date"));
    assert!(rename(&mut editor, "c.da|te", "day").unwrap_err().contains("syntax errors"));
}

/// Each name that the index knows is renamed. Only a correlation field may be refused, or a name that endpoints share.
#[test]
fn every_name_in_the_cases_can_be_renamed() {
    let mut editor = Editor::with("");
    for (path, source) in files_below("tests/cases", "chor").iter().filter(|(_, source)| !source.contains("//~")) {
        editor.write("main.chor", source);
        let (_, compilation) = crate::support::compile(source);
        let declarations: std::collections::BTreeSet<_> =
            compilation.index.references.iter().map(|(_, declaration)| *declaration).collect();
        for declaration in declarations.iter().filter(|declaration| declaration.file.0 == 0) {
            let before = source[..declaration.start as usize].into();
            if let Err(refusal) = editor.ask_after("rename", "main.chor", before, json!({ "newName": "renamed" })) {
                let mut fields = compilation.program.inputs.iter().flat_map(|input| &input.fields);
                let is_field = fields.any(|(field, _)| refusal.starts_with(&format!("`{field}`")));
                assert!(is_field || source.contains("\nendpoint "), "{}: {refusal}", path.display());
            }
        }
    }
}

#[test]
fn symbols_outline_a_file_and_are_found_in_a_project_that_is_not_open() {
    let mut editor = Editor::start(&[MANIFEST, ("src/main.chor", SHOP)]);
    let found = editor.request("workspace/symbol", json!({ "query": "prch" })).unwrap();
    assert_eq!(editor.places(&json!([found[0]["location"]])), ["src/main.chor:3 Purchase"]);
    let outline = editor.ask("documentSymbol", "src/main.chor", "|", json!({})).unwrap();
    assert_eq!(all(&outline, "name"), ["Book", "Size", "Purchase", "Client", "Store", "buy"]);
    assert_eq!(all(&outline[4]["children"], "detail"), ["fn price(title: String) -> Int"]);
}

fn all<'v>(list: &'v Value, key: &str) -> Vec<&'v str> {
    list.as_array().into_iter().flatten().map(|entry| entry[key].as_str().unwrap()).collect()
}

/// What is offered at the `|` of `typed`, when that replaces `old` in `source`: the messages, and everything else.
fn offers(source: &str, old: &str, typed: &str) -> (Vec<String>, Vec<String>) {
    let marked = source.replacen(old, typed, 1);
    let offers = Editor::with(&marked.replace('|', "")).ask("completion", "main.chor", &marked, json!({})).unwrap();
    let (messages, others): (Vec<_>, Vec<_>) =
        offers.as_array().into_iter().flatten().partition(|offer| offer["sortText"].is_string());
    let labels = |offers: Vec<&Value>| offers.iter().map(|offer| offer["label"].as_str().unwrap().to_owned()).collect();
    (labels(messages), labels(others))
}

#[test]
fn completion_offers_just_the_messages_that_may_come_next() {
    let messages = |old, typed| offers(SHOP, old, typed).0;
    assert_eq!(messages("c -> s[reject];", "|"), ["c -> s[accept];", "c -> s[reject];"]);
    assert_eq!(messages("c -> s[reject];", "c -> s[|"), ["accept", "reject"]);
    assert_eq!(messages("c -> s[reject];", "c -> s[re|];"), ["accept", "reject"]);
    assert_eq!(messages("s.\"today\" -> c.date;", "s|"), ["s.date -> c.date;"]);
    assert_eq!(messages("s.\"today\" -> c.date;", "s.\"today\" -> |"), ["c.date"]);
    assert_eq!(messages("c.print(date);", "|"), [""; 0]);
    let four = "protocol P(A, B, C, D) { A -> B: x(Int); C -> D: y(Int); B -> C: z(Int); } role R {}
        entry run(a: R, b: R, c: R, d: R) { start k: P(a, b, c, d); HERE }";
    assert_eq!(offers(four, "HERE", "|").0, ["a.x -> b.x;", "c.y -> d.y;"]);
}

#[test]
fn completion_offers_the_names_that_fit_the_place() {
    let names = |old, typed| offers(SHOP, old, typed).1;
    let has = |names: Vec<String>, present: &[&str], absent: &[&str]| {
        let holds = |name: &&str| names.iter().any(|found| found == name);
        assert!(present.iter().all(holds) && !absent.iter().any(holds), "{names:?}");
    };
    has(names("c.print(date);", "c.|"), &["book", "budget", "date", "len"], &["price", "while"]);
    has(names("c.print(date);", "s.|"), &["title", "price"], &["book"]);
    has(names("c.print(date);", "c.x = 1 + bu|"), &["budget"], &["price"]);
    has(names("c.print(date);", "|"), &["c", "s", "while"], &["len", "budget"]);
    has(names("len(title)", "ti|"), &["title", "len", "price"], &["budget"]);
    has(names("price: Int", "price: |"), &["Int", "Size"], &["len"]);
    has(names("role Client {}", "ro|"), &["role", "protocol"], &["len"]);
    assert_eq!(names("c.print(date);", "c.book.|"), ["title", "price"]);
    assert_eq!(names("book.price <=", "book.| <="), ["title", "price"]);
    assert_eq!(names("c.print(date);", "c.x = Size::|"), ["Small", "Large"]);
    assert_eq!(names("What it", "What|"), [""; 0]);
}

#[test]
fn an_attribute_is_offered_and_explained() {
    let names = |typed| offers(SHOP, "entry buy", typed).1;
    assert_eq!(names("#[|] entry buy"), ["durable"]);
    assert_eq!(names("#[du|\nentry buy"), ["durable"]);
    assert!(names("#[durable]\nen| entry buy").contains(&"entry".to_owned()));
    let mut editor = Editor::with(&SHOP.replace("entry buy", "#[durable] entry buy"));
    let hover = editor.ask("hover", "main.chor", "#[dur|able]", json!({})).unwrap();
    assert!(hover["contents"]["value"].as_str().unwrap().starts_with("#[durable]\n\nEach role keeps a journal"), "{hover}");
    let outline = editor.ask("documentSymbol", "main.chor", "|", json!({})).unwrap();
    assert_eq!(all(&outline, "name").last(), Some(&"buy"));
}

#[test]
fn formatting_keeps_line_breaks_and_leaves_a_broken_file() {
    let mut editor = Editor::with("// é\r\nfn   f()->Int{x=1;x}\r\n");
    let edits = editor.ask("formatting", "main.chor", "|", json!({})).unwrap();
    assert_eq!(editor.edited("main.chor", &edits), "// é\r\nfn f() -> Int {\r\n    x = 1;\r\n    x\r\n}\r\n");
    editor.write("main.chor", "fn   f( {");
    assert_eq!(editor.ask("formatting", "main.chor", "|", json!({})), Ok(Value::Null));
}

#[test]
fn code_actions_write_what_fix_writes() {
    let source = "role A {} role B {}\nentry run(a: A, c: B) {\n    start k: _(a, new b: B);\n    a.1 -> b.n;\n    if a.true {\n        a.1 -> c._;\n    }\n}\n";
    let mut editor =
        Editor::start(&[("chorgen.toml", "[project]\nname = \"shop\"\nselections = \"explicit\"\n"), ("src/main.chor", source)]);
    editor.open("src/main.chor");
    let act = |editor: &mut Editor, around, kind| {
        let actions = editor.ask("codeAction", "src/main.chor", around, json!({ "context": { "only": [kind] } })).unwrap();
        assert_eq!(actions.as_array().unwrap().len(), 1, "{actions}");
        editor.changed(&actions[0]["edit"])["src/main.chor"].clone()
    };
    assert!(act(&mut editor, "k: |_", "refactor").contains("start k: Run("));
    assert_eq!(act(&mut editor, "|role", "source.fixAll"), crate::assist::fixed(source));
    let told = act(&mut editor, "if a.tr|ue", "quickfix");
    editor.write("src/main.chor", &told);
    assert!(told.contains("k: _(") && editor.diagnostics("src/main.chor").is_empty(), "{told}");
    editor.write("src/main.chor", "fn f(total: Int) -> Int { totl }");
    assert_eq!(act(&mut editor, "to|tl", "quickfix"), "fn f(total: Int) -> Int { total }");
}

#[test]
fn a_code_action_adds_the_rust_method_that_fix_adds() {
    let (path, rust) =
        ("roles/store/src/lib.rs", "// größe 𝄞\nuse service::{Context, Result, Store};\n\nimpl Store for Logic {}\n");
    let source = "role Store {\n    fn price(title: String) -> Int;\n}\nentry run(s: Store) { s.price(\"\"); }";
    let mut editor = Editor::start(&[MANIFEST, ("src/main.chor", source), (path, rust)]);
    let actions = editor.ask("codeAction", "src/main.chor", "pri|ce", json!({})).unwrap();
    let mended = editor.changed(&actions[0]["edit"])[path].clone();
    assert!(mended.starts_with("// größe 𝄞\n") && mended.contains("async fn price("), "{mended}");
    editor.folder.succeed(&["fix"]);
    assert_eq!(editor.folder.read(path), mended);
}

#[test]
fn no_request_fails_while_a_program_is_typed() {
    let mut editor = Editor::with("");
    for (end, _) in SHOP.char_indices().step_by(3) {
        let typed = &SHOP[..end];
        editor.write("main.chor", typed);
        for method in ["completion", "hover", "definition", "documentSymbol", "codeAction", "formatting"] {
            editor
                .ask(method, "main.chor", &format!("{typed}|"), json!({}))
                .unwrap_or_else(|error| panic!("{method}: {error}\n{typed}"));
        }
    }
}

#[test]
fn wrong_requests_are_refused_and_the_exit_status_tells_of_a_shutdown() {
    let mut editor = Editor::with(SHOP);
    assert!(editor.request("textDocument/dance", json!({})).unwrap_err().contains("no request"));
    assert!(editor.request("textDocument/hover", json!({})).unwrap_err().contains("textDocument"));
    for path in ["main.chor", "missing.chor"] {
        let far = json!({ "textDocument": { "uri": editor.uri(path) }, "position": { "line": 999, "character": 999 } });
        assert_eq!(editor.request("textDocument/hover", far), Ok(Value::Null));
    }
    assert_eq!(editor.request("shutdown", Value::Null), Ok(Value::Null));
    assert!(editor.request("workspace/symbol", json!({ "query": "" })).unwrap_err().contains("shut down"));
    assert_eq!((editor.exit(), Editor::with("").exit()), (Some(0), Some(1)));
}

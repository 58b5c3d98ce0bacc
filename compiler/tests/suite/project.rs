//! Loading: encodings, the manifest, sources, dependencies, and the commands that need no more than that.

use crate::support::{Folder, rendered, summary};
use chorgen::manifest::{Limit, Location, Manifest};
use chorgen::project::{Overlay, Project};
use serde_json::{Value, json};
use std::process::{Command, Stdio};

const MANIFEST: &str = "[project]\nname = \"shop\"\n";

fn codes(folder: &Folder, path: &str) -> String {
    let (project, compilation) = folder.compile(path);
    summary(&compilation.diagnostics, &project.sources)
}

fn report(folder: &Folder) -> String {
    let (project, compilation) = folder.compile("");
    rendered(&compilation.diagnostics, &project.sources)
}

fn with_manifest(rest: &str) -> Folder {
    Folder::with(&[("chorgen.toml", &format!("{MANIFEST}{rest}")), ("src/main.chor", "role Shop {}")])
}

/// `text` in each form that is read as the clean file is.
fn forms(text: &str) -> Vec<Vec<u8>> {
    let texts = [text.to_owned(), text.replace('\n', "\r\n"), text.replace('\n', "\r")];
    let texts = texts.into_iter().flat_map(|text| [format!("\u{feff}{text}"), text]);
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    texts.flat_map(|text| [utf16(&text, u16::to_le_bytes), utf16(&text, u16::to_be_bytes), text.into_bytes()]).collect()
}

#[test]
fn marks_utf16_and_line_breaks_make_no_difference() {
    let source = "// 一覧 größe 😀\nconst A: String = \"two\n\tlines\";\n";
    for (manifest, file) in forms(MANIFEST).into_iter().zip(forms(source)) {
        let folder = Folder::with(&[]);
        folder.write("chorgen.toml", manifest);
        folder.write("src/main.chor", &file);
        let (project, compilation) = folder.compile("");
        assert_eq!(rendered(&compilation.diagnostics, &project.sources), "", "{file:?}");
        assert_eq!(project.sources.file(project.packages[0].files[0].id).text, source);
    }
}

#[test]
fn another_encoding_is_named_and_nothing_follows_from_it() {
    let utf32: Vec<u8> = "role Shop {}".chars().flat_map(|c| (c as u32).to_le_bytes()).collect();
    for (bytes, wanted, line) in [
        (&b"role Shop {}\n// caf\xe9\n"[..], "Windows-1252", 2),
        (&utf32, "UTF-32", 1),
        (b"\xff\xfer\0o", "ends in the middle", 1),
        (&[0; 64], "binary", 1),
    ] {
        let folder = Folder::with(&[("chorgen.toml", MANIFEST), ("src/uses.chor", "entry e(s: Shop) {}")]);
        folder.write("src/roles.chor", bytes);
        assert_eq!(codes(&folder, ""), format!("unknown-encoding@{line}"));
        assert!(report(&folder).contains(wanted), "{}", report(&folder));
    }
}

#[test]
fn every_key_of_the_manifest_is_read() {
    let text = r#"
        [project]
        name = "shop"
        runtime = { path = "../runtime" }
        features = ["tls"]
        [roles.Store]
        port = 7101
        replicas = 2
        [channels.electronics]
        urls = ["http://seller:7100"]
        [inputs.paid]
        order_id = { header = "X-Order" }
        [limits]
        body_bytes = 0x400
        deadline = "2m"
        [security]
        origins = ["https://shop.example"]
        hosts = ["seller", "[::1]"]
    "#;
    let parsed = Manifest::parse(Default::default(), text);
    assert_eq!(parsed.diagnostics, []);
    let manifest = parsed.manifest;
    assert_eq!((manifest.ports(["Store"]), manifest.replicas("Store"), manifest.replicas("Other")), (vec![7101], 2, 1));
    assert_eq!(manifest.location("paid", "order_id"), Location::Header("X-Order".into()));
    assert_eq!((manifest.limits["body_bytes"], manifest.limits["deadline"]), (Limit::Count(1024), Limit::Milliseconds(120_000)));
    assert_eq!(manifest.channels["electronics"].urls, ["http://seller:7100"]);
}

#[test]
fn each_fault_of_a_manifest_has_its_line() {
    for (rest, wanted) in [
        ("version = \"1\"\nselections = \"explict\"\nport = 1", "invalid-value@3 invalid-value@4 unknown-key@5"),
        ("[roles.Shop]\nport = 70000\nreplicas = 0", "invalid-value@4 invalid-value@5"),
        ("[limits]\ngrace = \"0s\"\ndeadline = \"0s\"\ninstances = \"5s\"", "invalid-value@5 invalid-value@6"),
        ("[security]\norigins = [\"https://a.example/\"]\nhosts = [\"a:80\"]", "invalid-value@4 invalid-value@5"),
        ("[dependencies]\na = { git = \"x\" }\nstd = { path = \"x\" }", "missing-key@4 invalid-value@5"),
        ("[dependencies]\na = { git = \"--flag\", rev = \"x\" }", "invalid-value@4"),
        ("[inputs.paid]\nid = { json = \"$.data[0].id\" }", "unknown-setting@3 invalid-value@4"),
        ("[inputs.paid]\nid = { json = \"a\", query = \"b\" }", "unknown-setting@3 missing-key@4"),
        ("[deploy]\ntargets = \"compose\"", "invalid-value@4"),
        (
            "durable = \"yes\"\ndurable_headers = [\"X Tenant\",\n\"\", \"X-Fine\"]",
            "invalid-value@3 invalid-value@4 invalid-value@5",
        ),
        ("[limits]\nretention = \"0s\"\nstored_bytes = -1", "invalid-value@4 invalid-value@5"),
        ("name = \"twice\"", "invalid-toml@3"),
    ] {
        assert_eq!(codes(&with_manifest(rest), ""), wanted, "{rest}");
    }
    assert!(report(&with_manifest("[limts]")).contains("did you mean `limits`?"));
    assert!(report(&with_manifest("replicas = 2")).contains("under `[roles.NAME]`"));
}

#[test]
fn default_ports_are_distinct_and_do_not_depend_on_order() {
    let names: Vec<String> = (0..500).map(|number| format!("Role{number}")).collect();
    let manifest = Manifest::named("shop");
    let ports = manifest.ports(names.iter().map(String::as_str));
    assert_eq!(ports.iter().collect::<std::collections::BTreeSet<_>>().len(), names.len());
    assert!(manifest.ports(names.iter().rev().map(String::as_str)).iter().eq(ports.iter().rev()));
    assert_eq!(manifest.ports(["Store"])[0], manifest.ports(["Bank", "Store"])[1]);
}

#[test]
fn sources_are_found_from_below_once_each_and_without_hidden_copies() {
    let folder = Folder::with(&[
        ("chorgen.toml", &format!("{MANIFEST}sources = [\".\", \"src\"]")),
        ("src/deep/b.chor", "role B {}"),
        ("src/a.chor", "role A {}"),
        ("src/._a.chor", "\0junk"),
        ("other/chorgen.toml", MANIFEST),
        ("other/src/a.chor", "role A {}"),
    ]);
    let (project, _) = folder.compile("src/deep");
    let names: Vec<&str> = project.sources.files().map(|(_, file)| file.name.as_str()).collect();
    assert_eq!(names, ["chorgen.toml", "src/a.chor", "src/deep/b.chor"]);
}

#[test]
fn a_file_among_the_sources_is_checked_with_them_and_another_alone() {
    let entry = "entry e(s: Shop) {}";
    let folder = with_manifest("[roles.Shop]\nport = 7000");
    folder.write("src/more.chor", entry);
    folder.write("scratch.chor", entry);
    assert_eq!(codes(&folder, "src/more.chor"), "");
    assert!(codes(&folder, "scratch.chor").ends_with("@1") && !codes(&folder, "scratch.chor").contains(' '));
}

#[test]
fn an_overlay_stands_in_for_files_on_disk_and_for_new_ones() {
    let folder = with_manifest("");
    let mut overlay = Overlay::default();
    overlay.set(&folder.path("src/main.chor"), "role Unsaved {}".into());
    overlay.set(&folder.path("src/new.chor"), "role New {}".into());
    let project = Project::load(&folder.path("src/new.chor"), &overlay).unwrap();
    let texts: Vec<&str> = project.packages[0].files.iter().map(|file| project.sources.file(file.id).text.as_str()).collect();
    assert_eq!(texts, ["role Unsaved {}", "role New {}"]);
}

#[test]
fn a_shared_dependency_is_loaded_once_and_a_cycle_is_named() {
    let folder = with_manifest("[dependencies]\na = { path = \"a\" }\nthe-b = { path = \"b\" }");
    folder.write("src/main.chor", "use a::A; use the_b::B; fn same(a: A) -> B { a.b }");
    folder.write("a/chorgen.toml", "[project]\nname = \"a\"\n[dependencies]\nb = { path = \"../b\" }");
    folder.write("a/src/a.chor", "use b::B; struct A { b: B }");
    folder.write("b/chorgen.toml", "[project]\nname = \"b\"");
    folder.write("b/src/b.chor", "struct B { n: Int }");
    assert_eq!((report(&folder).as_str(), folder.compile("").0.packages.len()), ("", 3));
    folder.write("b/chorgen.toml", "[project]\nname = \"b\"\n[dependencies]\na = { path = \"../a\" }");
    assert!(report(&folder).contains("a -> b -> a"), "{}", report(&folder));
}

#[test]
fn the_standard_library_is_loaded_only_when_it_is_used() {
    let names = |source| {
        Project::from_text("main.chor", source).packages.into_iter().skip(1).map(|package| package.name).collect::<Vec<_>>()
    };
    assert_eq!(names("use std::lossy::anything;"), ["std::lossy"]);
    assert!(names("role A {}").is_empty());
}

#[test]
fn a_git_dependency_is_read_at_its_revision_and_then_from_the_cache() {
    let folder = Folder::with(&[("upstream/lib/chorgen.toml", MANIFEST), ("src/main.chor", "use lib::First;")]);
    let git = |arguments: &str| {
        let identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"];
        let output =
            Command::new("git").args(identity).args(arguments.split(' ')).current_dir(folder.path("upstream")).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    };
    let commit = |source: &str| {
        folder.write("upstream/lib/src/lib.chor", source);
        git("add .");
        git("commit -m change");
        git("rev-parse HEAD")
    };
    let check = |rev: &str| {
        folder.write(
            "chorgen.toml",
            format!("{MANIFEST}[dependencies]\nlib = {{ git = \"upstream\", rev = \"{rev}\", path = \"lib\" }}"),
        );
        folder.chorgen(&["check"])
    };
    git("init -b trunk");
    let first = commit("struct First { n: Int }");
    git("tag v1");
    assert_eq!(check("trunk").status, Some(0));
    commit("struct Second { n: Int }");
    assert_eq!([&first, "v1", "trunk"].map(|rev| check(rev).status), [Some(0), Some(0), Some(1)]);
    assert!(check("v2").stderr.contains("no commit, tag or branch `v2`"));
    std::fs::rename(folder.path("upstream/.git"), folder.path("away")).unwrap();
    assert_eq!([&first, "v1"].map(|rev| check(rev).status), [Some(0), Some(0)]);
}

#[test]
fn check_prints_json_lines_and_has_the_designed_exit_statuses() {
    let folder = Folder::with(&[("good.chor", "role A {}"), ("bad.chor", "// é\nconst É: Int = §;")]);
    let run = folder.chorgen(&["check", "bad.chor", "--format", "json"]);
    let line: Value = serde_json::from_str(&run.stdout).unwrap();
    let found = ["kind", "code", "severity", "file", "line", "column"].map(|key| line[key].clone());
    assert_eq!(json!(found), json!(["syntax", "stray-character", "error", "bad.chor", 2, 16]));
    assert!(line["message"].is_string() && line["help"].is_string() && run.stderr.is_empty());
    assert!(!folder.chorgen(&["check", "bad.chor"]).stderr.contains('\x1b'), "a pipe gets no colours");
    let lines: [&[&str]; 6] =
        [&["check", "good.chor"], &["check", "bad.chor"], &["check", "absent"], &["check"], &["chek"], &["explain", "x"]];
    assert_eq!(lines.map(|line| folder.chorgen(line).status.unwrap()), [0, 1, 1, 1, 2, 2]);
}

#[test]
fn a_closed_pipe_is_no_error() {
    let folder = Folder::with(&[]);
    for line in [&["explain"][..], &["schema"], &["completions", "bash"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = folder.command(line).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    }
}

#[test]
fn the_schema_and_the_manual_have_the_keys_that_the_manifest_takes() {
    let schema: Value = serde_json::from_str(&Folder::with(&[]).chorgen(&["schema"]).stdout).unwrap();
    assert_eq!(schema["properties"]["roles"]["additionalProperties"]["properties"]["port"]["maximum"], 65535);
    for (name, table) in schema["properties"].as_object().unwrap() {
        let page = if name == "limits" { "docs/guide/operations.md" } else { "docs/reference/manifest.md" };
        let manual = std::fs::read_to_string(format!("{}/../{page}", env!("CARGO_MANIFEST_DIR"))).unwrap();
        for key in table["properties"].as_object().into_iter().flat_map(|keys| keys.keys()) {
            assert!(manual.contains(&format!("`{key}`")), "{page} lacks `{key}`");
        }
    }
}

//! `chorgen new` and `chorgen generate`: the rules for generating again. Nothing here builds a service.

use crate::support::Folder;
use chorgen::workspace::{UserFiles, Workspace};
use std::collections::BTreeMap;
use std::fs;
use std::time::SystemTime;

const MANIFEST: &str = "[project]\nname = \"app\"\n";
const PROGRAM: &str = "role Front {}
role Store { fn price(title: String) -> Int; }
entry ask(f: Front, s: Store) -> Int { s.price(\"x\") -> f.price; return f.price; }
";
const STORE: &str = "roles/store/src/lib.rs";

fn generated(manifest: &str, program: &str) -> Folder {
    let folder = Folder::with(&[("chorgen.toml", &format!("{MANIFEST}{manifest}")), ("src/main.chor", program)]);
    folder.succeed(&["generate"]);
    folder
}

/// Every file's text and time, by its path.
fn state(folder: &Folder) -> BTreeMap<String, (String, SystemTime)> {
    let files =
        walkdir::WalkDir::new(folder.path("")).into_iter().map(Result::unwrap).filter(|entry| entry.file_type().is_file());
    let describe = |entry: walkdir::DirEntry| {
        let path = entry.path().strip_prefix(folder.path("")).unwrap().to_str().unwrap().to_owned();
        let state = (folder.read(&path), entry.metadata().unwrap().modified().unwrap());
        (path, state)
    };
    files.map(describe).collect()
}

/// Runs a command that must fail with `message` and change no file.
fn refused(folder: &Folder, arguments: &[&str], message: &str) -> String {
    let before = state(folder);
    let run = folder.chorgen(arguments);
    assert!(run.status == Some(1) && run.stderr.contains(message), "{run:?}");
    assert!(state(folder) == before, "files changed");
    run.stdout
}

fn members(folder: &Folder) -> Vec<String> {
    let metadata = folder.cargo("", &["metadata", "--no-deps", "--format-version", "1"]);
    let metadata: serde_json::Value = serde_json::from_str(&metadata).unwrap();
    let mut names: Vec<_> =
        metadata["packages"].as_array().unwrap().iter().map(|one| one["name"].as_str().unwrap().into()).collect();
    names.sort();
    names
}

#[test]
fn generating_is_deterministic_and_touches_only_what_changes() {
    let (folder, twin) = (generated("", PROGRAM), generated("", PROGRAM));
    let before = state(&folder);
    assert!(before.iter().all(|(path, (text, _))| twin.read(path) == *text));
    folder.succeed(&["generate"]);
    folder.succeed(&["generate", "--check"]);
    assert!(state(&folder) == before);

    folder.replace("src/main.chor", "\"x\"", "\"y\"");
    folder.succeed(&["generate"]);
    let touched: Vec<_> = state(&folder).into_iter().filter(|(path, state)| before[path] != *state).collect();
    assert!(touched.iter().all(|(path, (text, _))| before[path].0 != *text));
    assert!(touched.iter().any(|(path, _)| path.starts_with("generated/roles/store/")));
}

#[test]
fn check_mode_names_what_is_out_of_date_and_writes_nothing() {
    let folder = generated("", PROGRAM);
    let compose = folder.read("deploy/compose.yaml");
    folder.write("deploy/compose.yaml", "edited");
    fs::remove_file(folder.path("generated/types/Cargo.toml")).unwrap();
    let listed = refused(&folder, &["generate", "--check"], "out of date");
    assert_eq!(listed, "deploy/compose.yaml differs\ngenerated/types/Cargo.toml is missing\n");
    folder.succeed(&["generate"]);
    assert_eq!(folder.read("deploy/compose.yaml"), compose);
}

#[test]
fn a_renamed_roles_crate_leaves_with_one_warning() {
    let folder = generated("", PROGRAM);
    folder.write("src/main.chor", PROGRAM.replace("Store", "Depot"));
    let warned = || folder.chorgen(&["generate"]).stderr.contains("roles/store leaves the workspace");
    assert_eq!([warned(), warned()], [true, false]);
}

#[test]
fn with_an_error_nothing_is_written() {
    let folder = generated("", PROGRAM);
    folder.write("src/more.chor", "role Extra {} fn wrong() -> Int { true }");
    refused(&folder, &["generate"], "src/more.chor");
    folder.write("src/more.chor", "role Extra {}");
    folder.replace("Cargo.toml", "[workspace]", "[workspace");
    refused(&folder, &["generate"], "Cargo.toml is not a valid Cargo manifest");
    folder.replace("Cargo.toml", "[workspace", "[workspace]");
    folder.write("roles/extra", "a file where a folder must be");
    refused(&folder, &["generate"], "cannot write");
    fs::remove_file(folder.path("roles/extra")).unwrap();
    folder.replace("chorgen.toml", "app", "renamed");
    refused(&folder, &["generate"], "this role's is `renamed-front`");
}

#[test]
fn files_that_chorgen_did_not_write_are_neither_overwritten_nor_removed() {
    let folder = Folder::with(&[("chorgen.toml", MANIFEST), ("src/main.chor", PROGRAM), ("deploy/Dockerfile", "FROM mine")]);
    refused(&folder, &["generate"], "deploy/Dockerfile is in the way");
    fs::rename(folder.path("deploy/Dockerfile"), folder.path("deploy/mine")).unwrap();
    folder.succeed(&["generate"]);
    folder.replace("deploy/.chorgen-files", "Dockerfile\n", "Dockerfile\n../src/main.chor\n");
    folder.write("chorgen.toml", format!("{MANIFEST}[deploy]\ntargets = []\n"));
    folder.succeed(&["generate"]);
    let left: Vec<_> = state(&folder).into_keys().filter(|path| path.starts_with("deploy") || path.starts_with("src")).collect();
    assert_eq!(left, ["deploy/mine", "src/main.chor"]);
}

#[test]
fn a_removed_roles_crate_is_kept_outside_the_workspace_until_the_role_returns() {
    let folder = generated("", PROGRAM);
    folder.replace(STORE, "not implemented", "my own work");
    folder.replace("Cargo.toml", "strip = true", "strip   = false # mine");
    let (all, mine) = (members(&folder), folder.read(STORE));
    assert_eq!(all, ["app-front", "app-front-service", "app-store", "app-store-service", "app-types"]);

    folder.write("src/main.chor", "role Front {}");
    folder.succeed(&["generate"]);
    assert_eq!(members(&folder), ["app-front", "app-front-service", "app-types"]);
    assert!(!folder.path("generated/roles/store").exists());

    folder.write("src/main.chor", PROGRAM);
    folder.succeed(&["generate"]);
    assert_eq!((members(&folder), folder.read(STORE)), (all, mine));
    assert!(folder.read("Cargo.toml").contains("strip   = false # mine"));
}

#[test]
fn each_method_to_add_change_or_remove_is_named() {
    let folder = generated("", &PROGRAM.replace("fn price", "fn old(); fn stock(type: List<Int>) -> Int; fn price"));
    folder.replace(STORE, "_title: String", "mut name: std::string::String");
    assert!(!folder.succeed(&["generate"]).stderr.contains("warning"));
    let mine = folder.read(STORE);
    folder
        .write("src/main.chor", PROGRAM.replace("fn price", "fn ship(to: String); fn stock(type: List<Bool>) -> Int; fn price"));
    let warnings = folder.succeed(&["generate"]).stderr;
    assert_eq!(warnings.matches("warning: roles/store/src/lib.rs:").count(), 3, "{warnings}");
    assert!(
        warnings.contains("add this method:\n    async fn ship(&self, context: &Context, to: String) -> Result<()>"),
        "{warnings}"
    );
    assert!(
        warnings.contains("change this method to:\n    async fn stock(&self, context: &Context, r#type: Vec<bool>)"),
        "{warnings}"
    );
    assert!(warnings.contains("remove `old`"), "{warnings}");
    assert_eq!(folder.read(STORE), mine);
}

#[test]
fn missing_methods_are_added_without_disturbing_the_rest() {
    let folder = generated("", PROGRAM);
    folder.write(STORE, "\u{feff}// é\r\nuse service::{Result, Store};\r\nimpl Store for Logic {\r\n    // mine\r\n}\r\n");
    let (project, compilation) = folder.compile("");
    let workspace = Workspace::new(&project.manifest, &compilation.program, compilation.projection.as_ref().unwrap());
    let fixes = || workspace.with_missing_methods(&UserFiles::read(&project.root).unwrap());
    let [(path, text)] = &fixes()[..] else { panic!("one file needs a method") };
    assert!(
        text.starts_with(
            "\u{feff}// é\r\nuse service::{Result, Store};\r\nimpl Store for Logic {\r\n    // mine\r\n    async fn"
        ),
        "{text}"
    );
    assert!(
        text.contains("_context: &service::Context") && text.contains("-> Result<i64>") && text.ends_with("    }\r\n}\r\n"),
        "{text}"
    );
    folder.write(path, text);
    assert_eq!(fixes(), []);
}

#[test]
fn another_runtime_replaces_the_copy() {
    let folder = generated("", PROGRAM);
    assert!(folder.path("generated/runtime/src/lib.rs").exists());
    assert!(!state(&folder).keys().any(|path| path.contains("tests")));
    folder.write("chorgen.toml", format!("{MANIFEST}features = [\"tls\"]\nruntime = {{ path = \"../it's \\\"ours\\\"\" }}\n"));
    folder.succeed(&["generate"]);
    assert!(!folder.path("generated/runtime").exists());
    let manifest: toml::Table = folder.read("generated/roles/store/Cargo.toml").parse().unwrap();
    let expected = toml::toml! { path = "../../../../it's \"ours\""  features = ["tls"] };
    assert_eq!(manifest["dependencies"]["chorgen-runtime"], expected.into());
}

#[test]
fn only_roles_that_share_an_instance_may_reach_each_other() {
    let program = "role A {} role B {} role C {} role D {}
        proc deeper(b: B) { b spawns d: D; b.1 -> d.x; }
        entry first(a: A, b: B) { deeper(b); }
        entry second(a: A, c: C) { a.1 -> c.x; }";
    let folder = generated("[deploy]\ntargets = [\"kubernetes\", \"compose\"]\n", program);
    let admitted = |role: &str| {
        let file = folder.read(&format!("deploy/kubernetes/app-{role}.yaml"));
        let sources = file.split_once("      from:").map(|(_, sources)| sources.to_owned())?;
        Some("abcd".chars().filter(|peer| sources.contains(&format!("\"app-{peer}\""))).collect::<String>())
    };
    assert_eq!(["a", "b", "c", "d"].map(admitted), [None, Some("abd".into()), Some("ac".into()), Some("abd".into())]);
    assert_eq!(folder.read("deploy/compose.yaml").matches("ports:").count(), 1);
}

#[test]
fn each_replica_of_a_durable_role_has_a_volume_or_the_store() {
    let program = "role A {} role B {} role C {} role D {}
        #[durable] entry first(a: A, b: B) { a.1 -> b.x; }
        entry second(c: C, d: D) { c.1 -> d.x; }";
    let targets = "[deploy]\ntargets = [\"kubernetes\", \"compose\", \"systemd\"]\n";
    let with = |replicas: &str, program: &str| generated(&format!("{targets}[roles]\n{replicas}"), program);
    let those = |folder: &Folder, file: &str, text: &str| -> String {
        "abcd".chars().filter(|role| folder.read(&file.replace('?', &role.to_string())).contains(text)).collect()
    };
    let volumes = |folder: &Folder| -> Vec<String> {
        let compose = folder.read("deploy/compose.yaml");
        compose
            .lines()
            .filter_map(|line| Some(line.strip_prefix("    volumes: [\"journal-")?.strip_suffix(":/data\"]")?.into()))
            .collect()
    };
    let has_store = |folder: &Folder| folder.read("generated/roles/a/Cargo.toml").contains("\"store\"");

    let folder = with("B.replicas = 2\nB.port = 7000\nC.replicas = 2", program);
    assert_eq!(volumes(&folder), ["a", "b", "b--2"]);
    assert_eq!(folder.read("deploy/compose.yaml").matches("CHORGEN_PEER_B: \"http://b:7000,http://b--2:7000\"").count(), 3);
    assert_eq!(those(&folder, "deploy/kubernetes/app-?.yaml", "kind: StatefulSet"), "ab");
    assert_eq!(those(&folder, "deploy/systemd/app-?.service", "\nStateDirectory="), "ab");
    assert_eq!(folder.read("deploy/Dockerfile").matches("CHORGEN_DATA").count(), 2);
    assert!(!has_store(&folder));

    let folder = with("A.replicas = 2", program);
    assert_eq!(volumes(&folder), ["b"]);
    assert_eq!(those(&folder, "deploy/kubernetes/app-?.yaml", "kind: StatefulSet"), "b");
    assert_eq!(those(&folder, "deploy/kubernetes/app-?.yaml", "key: store, optional: false"), "a");
    assert!(has_store(&folder));

    let plain = state(&with("A.replicas = 2", &program.replace("#[durable]", "")));
    for (path, (text, _)) in plain.iter().filter(|(path, _)| path.starts_with("deploy")) {
        assert!(!["journal", "/data", "/empty", "State", "optional: false"].iter().any(|word| text.contains(word)), "{path}");
    }
}

#[test]
fn new_names_the_project_after_its_folder_and_refuses_one_in_use() {
    let folder = Folder::with(&[("used/notes.txt", "mine")]);
    refused(&folder, &["new", "used"], "`used` is not empty");
    refused(&folder, &["new", "used/notes.txt"], "cannot use");
    assert_eq!(folder.chorgen(&["new", "42"]).status, Some(2));
    assert_eq!(folder.chorgen(&["new", "x", "--template", "absent"]).status, Some(2));
    folder.succeed(&["new", "deep/Mon Café"]);
    assert_eq!(folder.compile("deep/Mon Café").0.manifest.project.name, "mon-cafe");
    assert!(folder.read("deep/Mon Café/README.md").starts_with("# mon-cafe\n"));
}

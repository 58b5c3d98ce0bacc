//! `chorgen build` and `chorgen run`, with real services.

#![cfg(unix)]

use crate::support::{Folder, shared_target};
use std::fs::File;
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command};
use std::thread;
use std::time::{Duration, Instant};

fn project(name: &str, settings: &str, program: &str) -> Folder {
    Folder::with(&[("chorgen.toml", &format!("[project]\nname = \"{name}\"\n{settings}")), ("src/main.chor", program)])
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

fn is_open(port: u16) -> bool {
    TcpStream::connect(("127.0.0.1", port)).is_ok()
}

fn shell(line: &str) -> String {
    String::from_utf8(Command::new("sh").args(["-c", line]).env("no_proxy", "*").output().unwrap().stdout).unwrap()
}

/// `chorgen run` in the background, with its output in files.
struct Background<'a> {
    folder: &'a Folder,
    child: Child,
}

impl<'a> Background<'a> {
    fn start(folder: &'a Folder, arguments: &[&str]) -> Self {
        let [stdout, stderr] = ["stdout", "stderr"].map(|name| File::create(folder.path(name)).unwrap());
        Background { folder, child: folder.command(arguments).stdout(stdout).stderr(stderr).spawn().unwrap() }
    }

    /// The wait is long because other tests' builds may come first.
    fn wait_until(&mut self, done: impl Fn() -> bool) {
        let began = Instant::now();
        while !done() {
            let alive = self.child.try_wait().unwrap().is_none();
            assert!(alive && began.elapsed() < Duration::from_secs(1200), "{}", self.folder.read("stderr"));
            thread::sleep(Duration::from_millis(100));
        }
    }

    fn wait_for(&mut self, stream: &str, text: &str, times: usize) {
        let folder = self.folder;
        self.wait_until(|| folder.read(stream).matches(text).count() >= times);
    }
}

impl Drop for Background<'_> {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

#[test]
fn projects_of_one_name_in_one_target_folder_each_get_their_own_code() {
    let folders = [1, 2].map(|number| {
        let folder = project(
            "twin",
            "",
            "role A { fn number() -> Int; } entry ask(a: A) -> Int { a.print(\"hello\"); return a.number(); }",
        );
        folder.succeed(&["generate"]);
        let stub = "Err(\"not implemented: write `number` in roles/a/src/lib.rs\".into())";
        folder.replace("roles/a/src/lib.rs", stub, &format!("Ok({number})"));
        folder
    });
    let ask = |folder: &Folder| folder.succeed(&["run", "--call", "ask"]);
    let runs = thread::scope(|scope| folders.each_ref().map(|folder| scope.spawn(|| ask(folder))).map(|run| run.join().unwrap()));
    assert_eq!(runs.each_ref().map(|run| run.stdout.as_str()), ["1\n", "2\n"]);
    assert!(runs[0].stderr.contains("A | ") && runs[0].stderr.contains("hello"), "{runs:?}");

    // Now both projects' files are older than the last build, and the runtime is built.
    let runs = folders.each_ref().map(ask);
    assert_eq!(runs.each_ref().map(|run| run.stdout.as_str()), ["1\n", "2\n"]);
    assert!(runs.iter().all(|run| !run.stderr.contains("Compiling chorgen-runtime")), "{runs:?}");
    assert!(!ask(&folders[1]).stderr.contains("Compiling"));
}

#[test]
fn fresh_crates_are_clean_whatever_the_names_and_an_unwritten_method_says_so() {
    let program = "struct Logic { type: Int }
        role Self { fn type(self: Logic, foo: Bytes, context: Map<String, List<(Int, Float)>>, _1: Duration) -> Result<Logic, Json>; }
        role ARoleWithANameSoLongThatNoLineOfItsRustFitsAnyMore { fn size(größe: Int) -> Int; fn new(); }
        entry go(a: ARoleWithANameSoLongThatNoLineOfItsRustFitsAnyMore, n: Int) -> Int { return a.size(n); }";
    let folder = project("odd_Names", "", program);
    folder.write("tests/src/lib.rs", "//! No tests yet.\n");
    let failed = folder.chorgen(&["run", "--call", "go", "--input", r#"{"n": 1}"#]);
    assert!(failed.status == Some(1) && failed.stdout.is_empty(), "{failed:?}");
    assert!(
        failed.stderr.contains("not implemented: write `size` in roles/") && failed.stderr.contains("src/main.chor:4"),
        "{failed:?}"
    );
    folder.cargo("", &["fmt", "--check"]);
    folder.cargo("", &["clippy", "--all-targets", "--", "-D", "warnings"]);

    folder.replace("roles/self/src/lib.rs", "not implemented", "still not implemented");
    let rebuilt = folder.succeed(&["build"]).stderr;
    assert_eq!(rebuilt.matches("Compiling").count(), 1, "{rebuilt}");
    let binary = folder.succeed(&["build", "--role", "Self"]).stdout;
    assert_eq!(binary.trim_end(), shared_target().join("debug/odd-names-self").to_str().unwrap());

    assert_eq!(folder.chorgen(&["build", "--role", "Absent"]).status, Some(2));
    assert_eq!(folder.chorgen(&["run", "--call", "go", "--input", "{"]).status, Some(2));
    assert!(folder.chorgen(&["run", "--call", "og"]).stderr.contains("its entries are go"));
}

#[test]
fn run_prints_curl_lines_that_work_and_leaves_nothing_behind() {
    let port = free_port();
    let program = "enum Tree { Node(Tree, Tree), Pair(Int, Bool), Leaf(Shape) }
        struct Shape { inner: List<Shape>, next: Option<Shape>, unit: () }
        role A {}
        entry plain(a: A) -> String { return a.\"fine\"; }
        entry größe(a: A, t: Tree, s: Shape, r: Result<Float, String>, rest: (Bytes, Duration, Json, Map<Int, String>)) -> String {
            return a.\"fine\";
        }";
    let folder = project("served", &format!("[roles.A]\nport = {port}\n"), program);
    folder.succeed(&["generate"]);
    let start_a_child =
        r#"eprintln!("child {}", std::process::Command::new("sleep").arg("600").spawn().unwrap().id()); let logic"#;
    folder.replace("roles/a/src/main.rs", "let logic", start_a_child);

    for signal in ["INT", "KILL"] {
        let mut run = Background::start(&folder, &["run"]);
        run.wait_for("stdout", "'\n", 2);
        folder.read("stdout").lines().for_each(|line| assert_eq!(shell(line).trim(), "\"fine\"", "{line}"));
        let second = folder.chorgen(&["run"]);
        assert!(second.status == Some(1) && second.stderr.contains(&format!("cannot listen on port {port}")), "{second:?}");

        let log = folder.read("stderr");
        let child = log.lines().find_map(|line| line.strip_prefix("A | child ")).unwrap();
        let child_lives = || !matches!(shell(&format!("ps -o stat= -p {child}")).trim().chars().next(), None | Some('Z'));
        assert!(child_lives());
        shell(&format!("kill -s {signal} {}", run.child.id()));
        assert_eq!(run.child.wait().unwrap().success(), signal == "INT");
        let began = Instant::now();
        while is_open(port) || child_lives() {
            assert!(began.elapsed() < Duration::from_secs(60), "a process outlived SIG{signal}");
            thread::sleep(Duration::from_millis(50));
        }
    }

    folder.replace("roles/a/src/main.rs", "let logic", "assert!(std::env::args().count() > 9, \"last words\"); let logic");
    let crashed = folder.chorgen(&["run"]);
    assert!(crashed.status == Some(1) && crashed.stderr.contains("A | last words"), "{crashed:?}");
    assert!(crashed.stderr.contains("`A` stopped by itself"), "{crashed:?}");
}

#[test]
fn a_durable_instance_outlives_its_run_and_instances_finds_and_cancels_it() {
    let ports = [free_port(), free_port()];
    let program = "struct Paid { id: String } role A { input paid(Paid) by id; } role B {}
        #[durable] entry wait(a: A, b: B) {
            correlate a.id = \"one\";
            a.\"private\" -> b.word;
            undo b.print(\"undone\");
            b.1 -> a.ready;
            a.print(\"under way\");
            paid -> a.payment;
            a.1 -> b.done;
        }
        #[durable] entry quick(a: A) -> Int { return a.1; }";
    let folder = project("lasting", &format!("[roles]\nA.port = {}\nB.port = {}\n", ports[0], ports[1]), program);
    assert_eq!(folder.succeed(&["run", "--call", "quick"]).stdout, "1\n");
    assert!(!folder.path(".chorgen").exists() && !folder.path("data").exists());

    let mut run = Background::start(&folder, &["run"]);
    run.wait_for("stdout", "'\n", 2);
    let head = shell(&format!("curl -si http://127.0.0.1:{}/wait -H 'Prefer: respond-async' -d {{}}", ports[0]));
    let id = head.lines().find_map(|line| line.strip_prefix("chorgen-instance: ")).expect(&head);
    run.wait_for("stderr", "under way", 1);
    let mode = std::os::unix::fs::MetadataExt::mode(&folder.path(".chorgen/run.json").metadata().unwrap());
    assert_eq!((mode & 0o777, folder.read(".chorgen/.gitignore").as_str()), (0o600, "*\n"));
    drop(run);
    assert_eq!(folder.chorgen(&["instances"]).status, Some(2));
    while ports.into_iter().any(is_open) {
        thread::sleep(Duration::from_millis(50));
    }

    let mut run = Background::start(&folder, &["run"]);
    run.wait_for("stdout", "'\n", 2);
    let roles_with = |state| folder.succeed(&["instances", "--entry", "wait", "--state", state]).stdout.matches(id).count();
    run.wait_until(|| roles_with("waiting") == 2);
    let [plain, full] = [&[][..], &["--values"]].map(|flag| folder.succeed(&[&["instances", "show", id], flag].concat()).stdout);
    assert!(plain.contains("src/main.chor:") && !plain.contains("private") && full.contains("private"), "{plain}\n{full}");
    folder.succeed(&["instances", "cancel", id]);
    run.wait_for("stderr", "undone", 1);
    run.wait_until(|| roles_with("failed") > 0);
    assert!(folder.chorgen(&["instances", "show", &"0".repeat(32)]).stderr.contains("404"));
}

#[test]
fn watch_restarts_on_a_change_and_keeps_the_old_services_through_errors() {
    let folder =
        project("watched", &format!("[roles.A]\nport = {}\n", free_port()), "role A {} entry ask(a: A) -> Int { return a.1; }");
    let mut run = Background::start(&folder, &["run", "--watch"]);
    run.wait_for("stderr", "Watching", 1);
    let curl = folder.read("stdout");
    assert_eq!(shell(&curl).trim(), "1");

    let changes = [
        ("src/main.chor", "a.1", "a.true", "1"),
        ("src/main.chor", "a.true", "a.22", "22"),
        ("roles/a/src/main.rs", "let logic", "let wrong", "22"),
    ];
    for (done, (path, old, new, answer)) in changes.into_iter().enumerate() {
        folder.replace(path, old, new);
        run.wait_for("stderr", "Watching", done + 2);
        assert_eq!(shell(&curl).trim(), answer, "{}", folder.read("stderr"));
    }
    assert_eq!(folder.read("stderr").matches("Keeping").count(), 2);
}

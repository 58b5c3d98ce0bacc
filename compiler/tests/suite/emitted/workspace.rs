//! Many programs in one Cargo workspace, with one binary that runs their roles and calls their entries.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use chorgen::emit::names::Names;
use chorgen::emit::{emit, methods, runtime_features};
use chorgen::model::RoleId;
use serde_json::Value;

use crate::support::{compile, deep, rendered, shared_target};

pub struct Program {
    /// Fit for a Rust module.
    pub name: String,
    pub source: String,
    /// Implements, for `Logic`, the traits that have methods. Each role's library goes by the name of its folder.
    pub rust: String,
}

/// It stays between runs, and only files that change are written, so that cargo builds only those again.
pub struct Workspace(PathBuf);

impl Workspace {
    pub fn new(name: &str, programs: &[Program]) -> Workspace {
        Workspace::with_runner(name, programs, include_str!("runner.rs.in"), &[])
    }

    /// `runner` has the binary's `main`, and needs these features of the runtime.
    pub fn with_runner(name: &str, programs: &[Program], runner: &str, features: &[&str]) -> Workspace {
        let workspace = Workspace(Path::new(env!("CARGO_TARGET_TMPDIR")).join(name));
        let repository = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
        let (mut dependencies, mut modules, mut arms) = (String::new(), String::new(), String::new());
        for program in programs {
            modules += &deep(|| workspace.add(program, &mut dependencies));
            arms += &format!("{:?} => {}::services(),\n", program.name, program.name);
        }
        let runtime = toml::Value::from(repository.join("runtime").to_str().unwrap());
        let settings = format!(
            "[workspace.dependencies]\nchorgen-runtime.path = {runtime}\n[profile.dev]\ndebug = false\nincremental = false\n\
             [profile.dev.package.\"*\"]\ndebug = false\n"
        );
        workspace
            .write("Cargo.toml", &format!("{}{dependencies}{settings}", package(name, &format!(", features = {features:?}"))));
        let services = format!("fn services(program: &str) -> Vec<Service> {{ match program {{ {arms} _ => unreachable!() }} }}");
        workspace.write("src/main.rs", &format!("{runner}{services}\n{modules}"));
        fs::copy(repository.join("Cargo.lock"), workspace.0.join("Cargo.lock")).unwrap();
        workspace
    }

    /// Writes the program's crates, and returns its module of the binary.
    fn add(&self, Program { name, source, rust }: &Program, dependencies: &mut String) -> String {
        let (mut project, compilation) = compile(source);
        let (program, diagnostics) = (&compilation.program, rendered(&compilation.diagnostics, &project.sources));
        let projection = compilation.projection.as_ref().unwrap_or_else(|| panic!("{name}:\n{diagnostics}"));
        project.manifest.project.name.clone_from(name);
        for file in emit(program, projection, &project.sources, &project.manifest) {
            let text = if file.path.ends_with("/lib.rs") { with_strict_lints(&file.text) } else { file.text };
            self.write(&format!("{name}/{}", file.path), &text);
        }
        let names = Names::new(program, name);
        let types = package(names.types_package(), &format!(", features = {:?}", runtime_features(program, projection)));
        self.write(
            &format!("{name}/types/Cargo.toml"),
            &format!("{types}serde = {{ version = \"1\", features = [\"derive\"] }}\n"),
        );
        let (mut items, mut services) = (String::new(), String::new());
        for id in (0..program.roles.len()).map(RoleId).filter(|&id| program.roles[id].built) {
            let (role, folder) = (names.role(id), format!("{name}/roles/{}", names.role(id).folder));
            let types = format!("types = {{ package = {:?}, path = \"../../types\" }}\n", names.types_package());
            self.write(&format!("{folder}/Cargo.toml"), &(package(&role.package, "") + &types));
            *dependencies += &format!("{}.path = {folder:?}\n", role.package);
            services += &format!("{}::service(Logic),", role.library);
            items += &match methods(program, &names, id).is_empty() {
                true => format!("impl {}::{} for Logic {{}}\n", role.library, role.trait_name),
                false => format!("use {} as {};\n", role.library, role.folder.replace('-', "_")),
            };
        }
        let imports = if rust.is_empty() { "use crate::Service;" } else { "use chorgen_runtime::{Context, Result, Service};" };
        format!(
            "mod {name} {{ {imports} struct Logic; {items} {rust} pub fn services() -> Vec<Service> {{ vec![{services}] }} }}\n"
        )
    }

    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.0.join(path)).unwrap()
    }

    pub fn write(&self, path: &str, text: &str) {
        let path = self.0.join(path);
        if fs::read_to_string(&path).ok().as_deref() != Some(text) {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
    }

    /// Cargo must succeed. Returns its standard output.
    pub fn cargo(&self, arguments: &[&str]) -> String {
        let mut command = Command::new(env!("CARGO"));
        let output = command.args(arguments).current_dir(&self.0).env("CARGO_TARGET_DIR", shared_target()).output().unwrap();
        let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
        assert!(output.status.success(), "cargo {arguments:?} in {}:\n{stdout}\n{stderr}", self.0.display());
        stdout.into_owned()
    }

    /// Makes the calls, each a program, an entry and its arguments, in order. An answer is a result or a problem.
    pub fn call(&self, calls: &[(&str, &str, Value)]) -> Vec<Result<Value, Value>> {
        self.write("calls.json", &serde_json::to_string(calls).unwrap());
        self.cargo(&["build", "--quiet", "--keep-going"]);
        self.cargo(&["run", "--quiet"]).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// A generated crate allows whole groups of lints. Here it is held to all that its program cannot raise.
fn with_strict_lints(library: &str) -> String {
    let groups = "#![allow(unused, nonstandard_style, clippy::all, rustdoc::all)]\n";
    assert!(library.contains(groups), "{library}");
    library.replacen(groups, include_str!("lints.rs.in"), 1)
}

fn package(name: &str, features: &str) -> String {
    format!(
        "[package]\nname = {name:?}\nedition = \"2024\"\n[dependencies]\nchorgen-runtime = {{ workspace = true{features} }}\n"
    )
}

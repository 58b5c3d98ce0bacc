//! Decides every file that generating writes. It does no I/O.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;

use chorgen_templates::workspace as templates;

use super::{Error, Role, UserFiles, Workspace, deploy, members, methods, runtime_copy, starter};
use crate::emit;
use crate::emit::names::Names;
use crate::emit::versions::Older;
use crate::model::RoleId;
use crate::source::Sources;

/// What a project's folder should hold. [`Changes`](super::Changes) compares it with the disk.
#[derive(Debug, Default)]
pub struct WantedFiles {
    /// By their paths in the project. A file of the user's is here only while it is missing, or to be `Edited`.
    pub(super) files: BTreeMap<String, File>,
    /// What the user's Rust must change before it compiles, and what of it is no longer built.
    pub warnings: Vec<String>,
    /// The old methods that the traits keep, and why.
    pub(crate) notes: Vec<String>,
}

#[derive(Debug)]
pub(super) struct File {
    pub text: String,
    pub treatment: Treatment,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Treatment {
    Plain,
    /// It is created with an old time, so that cargo reuses what it built from the same file in another project.
    Pinned,
    /// It becomes the user's Rust, so it goes through their rustfmt.
    Formatted,
    /// The workspace is up to date without it.
    Optional,
    /// It is the user's, and this is their text with our change.
    Edited,
}

impl WantedFiles {
    pub fn new(workspace: &Workspace, sources: &Sources, user: &UserFiles) -> Result<WantedFiles, Error> {
        let mut plan = WantedFiles::default();
        let crates = workspace.roles.iter().map(|role| plan.role_crate(workspace, role, user)).collect::<Result<Vec<_>, _>>()?;
        let has_tests = user.has("tests/src/lib.rs") || user.has("tests/Cargo.toml");
        if has_tests && !user.has("tests/Cargo.toml") {
            plan.add("tests/Cargo.toml", templates::TestsCrate { project: &workspace.manifest.project.name });
        }
        plan.generated_crates(workspace, &crates, has_tests);
        let Workspace { program, projection, manifest, upgrades, .. } = workspace;
        let older = upgrades.older.iter().flat_map(|older| older.files(manifest));
        for file in emit::emit_with(program, projection, sources, manifest, *upgrades).into_iter().chain(older) {
            plan.add(format!("generated/{}", file.path), file.text);
        }
        deploy::add(workspace, &mut plan);
        plan.root(&crates, has_tests, user)?;
        Ok(plan)
    }

    /// Plans a file that ends in one line break.
    pub(super) fn add(&mut self, path: impl Into<String>, text: impl Display) {
        self.add_as(Treatment::Plain, path, format!("{}\n", text.to_string().trim_end()));
    }

    pub(super) fn add_as(&mut self, treatment: Treatment, path: impl Into<String>, text: String) {
        self.files.insert(path.into(), File { text, treatment });
    }

    /// Starts the role's crate, or compares the one that is there with the trait.
    fn role_crate(&mut self, workspace: &Workspace, role: &Role, user: &UserFiles) -> Result<templates::Role, Error> {
        let names = &role.names;
        let [manifest, main, library] =
            ["Cargo.toml", "src/main.rs", "src/lib.rs"].map(|file| format!("roles/{}/{file}", names.folder));
        let existing = user.manifest(&manifest)?;
        let needs_main = existing.is_none() && !user.has(&main);
        let digit = if names.folder.starts_with(|first: char| first.is_ascii_digit()) { "_" } else { "" };
        let template = templates::Role {
            folder: names.folder.clone(),
            binary: names.binary.clone(),
            module: format!("{digit}{}", names.folder.replace('-', "_")),
            has_library: needs_main || user.has(&library),
            service: names.package.clone(),
        };
        match existing.as_ref().map(|manifest| manifest.get("package").and_then(|package| package.get("name")?.as_str())) {
            None => self.add(manifest, templates::RoleCrate { role: &template, version: &workspace.manifest.project.version }),
            Some(Some(found)) if found != names.binary => {
                return Err(Error::Renamed {
                    path: manifest,
                    found: found.into(),
                    binary: template.binary,
                    service: template.service,
                    folder: template.folder,
                });
            }
            Some(_) => {}
        }
        self.notes.extend(role.kept.iter().map(|(name, reason)| format!("`{}::{name}`, because {reason}", names.trait_name)));
        if needs_main {
            self.add_as(Treatment::Formatted, main, starter::main(&template));
        }
        if needs_main && !user.has(&library) {
            self.add_as(Treatment::Formatted, &library, starter::library(&names.trait_name, &role.methods, &library));
        } else {
            self.warnings.extend(methods::mismatches(user.rust(&names.folder), names, &role.methods));
        }
        Ok(template)
    }

    fn generated_crates(&mut self, workspace: &Workspace, roles: &[templates::Role], has_tests: bool) {
        let project = &workspace.manifest.project;
        let types = workspace.names.types_package();
        let generated = &templates::Generated { project: &project.name, version: &project.version, types };
        let runtime = &runtime_dependency(workspace, 1);
        self.add("generated/rustfmt.toml", templates::Rustfmt);
        self.add("generated/types/Cargo.toml", templates::TypesCrate { generated, runtime });
        self.add_as(Treatment::Pinned, "generated/types/build.rs", starter::build_script());
        if has_tests {
            self.add("generated/system/Cargo.toml", templates::SystemCrate { generated, roles, runtime });
            self.add("generated/system/src/lib.rs", starter::system(roles));
        }
        let runtime = &runtime_dependency(workspace, 2);
        let mut manifests: BTreeMap<_, _> = (workspace.roles.iter().zip(roles))
            .map(|(own, role)| (own.id, templates::ServiceCrate { generated, role, runtime }.to_string().trim_end().to_owned()))
            .collect();
        for older in workspace.upgrades.older {
            for (role, dependency) in self.older_crates(workspace, older) {
                manifests.entry(role).and_modify(|manifest| *manifest += &format!("\n{dependency}"));
            }
        }
        for role in &workspace.roles {
            self.add(format!("generated/roles/{}/Cargo.toml", role.names.folder), &manifests[&role.id]);
        }
        if project.runtime.is_none() {
            for (path, text) in runtime_copy::files() {
                self.add_as(Treatment::Pinned, format!("{}/{path}", members::RUNTIME), text);
            }
        }
    }

    /// Gives the line by which each of today's roles depends on its old library.
    fn older_crates(&mut self, workspace: &Workspace, older: &Older) -> Vec<(RoleId, String)> {
        let (project, folder) = (&workspace.manifest.project, older.folder());
        // No package of today's ends like this, since a role's name gives only `-`.
        let (names, package) = (Names::new(&older.program, &project.name), |name: &str| format!("{name}_v{}", older.number));
        let types = &package(names.types_package());
        let generated = &templates::Generated { project: &project.name, version: &project.version, types };
        let runtime = &runtime_dependency(workspace, 3);
        self.add(format!("generated/{folder}/types/Cargo.toml"), templates::TypesCrate { generated, runtime });
        self.add_as(Treatment::Pinned, format!("generated/{folder}/types/build.rs"), starter::build_script());
        let runtime = &runtime_dependency(workspace, 4);
        let library = |(&today, &old)| {
            let (path, service) = (format!("{folder}/roles/{}", names.role(old).folder), package(&names.role(old).package));
            let dependency = templates::OlderDependency { name: &older.dependency(), package: &service, path: &path }.to_string();
            let role = &templates::Role { service, ..Default::default() };
            self.add(format!("generated/{path}/Cargo.toml"), templates::ServiceCrate { generated, role, runtime });
            (today, dependency.trim_end().to_owned())
        };
        older.roles.iter().map(library).collect()
    }

    fn root(&mut self, roles: &[templates::Role], has_tests: bool, user: &UserFiles) -> Result<(), Error> {
        let mut wanted: Vec<_> = roles.iter().map(|role| format!("roles/{}", role.folder)).collect();
        let retired = user.role_folders().map(|folder| format!("roles/{folder}")).filter(|path| !wanted.contains(path));
        let retired: Vec<_> = retired.collect();
        wanted.extend(has_tests.then(|| "tests".to_owned()));
        let crates = self.files.keys().filter_map(|path| path.strip_suffix("/Cargo.toml"));
        wanted.extend(
            crates.filter(|path| path.starts_with("generated/") && !path.starts_with(members::RUNTIME)).map(String::from),
        );

        let manifest = user.0.get("Cargo.toml").cloned().unwrap_or_else(|| format!("{}\n", templates::Root));
        let exists = |path: &str| user.has(&format!("{path}/Cargo.toml"));
        let (kept_up, leaving) = members::keep_up(&manifest, &wanted, &retired, exists)?;
        for path in leaving {
            self.warnings.push(format!(
                "{path} leaves the workspace, because its role is gone. Your Rust there is kept, but no longer built.\n    \
                 If you renamed the role, copy {path}/src/lib.rs and its dependencies to the new role's crate, and rename the trait there"
            ));
        }
        self.add_as(Treatment::Edited, "Cargo.toml", kept_up);
        if !user.has("Cargo.toml") {
            let seeds = [("Cargo.lock", runtime_copy::lock()), (".dockerignore", format!("{}\n", templates::DockerIgnore))];
            for (path, text) in seeds.into_iter().filter(|(path, _)| !user.has(path)) {
                self.add_as(Treatment::Optional, path, text);
            }
        }
        Ok(())
    }
}

/// The runtime as an inline table, for a crate `depth` folders below `generated/`.
fn runtime_dependency(workspace: &Workspace, depth: usize) -> String {
    let (manifest, up) = (workspace.manifest, "../".repeat(depth));
    let mut table = match &manifest.project.runtime {
        None => toml::Table::from_iter([("path".into(), format!("{up}runtime").into())]),
        Some(toml::Value::Table(table)) => {
            let rebase = |path: &str| Path::new(path).is_relative().then(|| format!("{up}../{path}").into());
            let path = table.get("path").and_then(|path| rebase(path.as_str()?));
            table.clone().into_iter().chain(path.map(|path| ("path".into(), path))).collect()
        }
        Some(version) => toml::Table::from_iter([("version".into(), version.clone())]),
    };
    let stated = table.get("features").and_then(toml::Value::as_array).into_iter().flatten().filter_map(toml::Value::as_str);
    let mut features: Vec<_> = stated.chain(manifest.project.features.iter().map(String::as_str)).collect();
    features.extend(emit::runtime_features(workspace.program, workspace.projection));
    features.extend(workspace.upgrades.older.iter().flat_map(|older| emit::runtime_features(&older.program, &older.projection)));
    features.extend(workspace.roles.iter().any(Role::needs_store).then_some("store"));
    let mut urls = manifest.channels.values().flat_map(|channel| &channel.urls);
    features.extend(urls.any(|url| url.starts_with("https:")).then_some("tls"));
    features.sort_unstable();
    features.dedup();
    if !features.is_empty() {
        let features = features.into();
        table.insert("features".into(), features);
    }
    toml::Value::Table(table).to_string()
}

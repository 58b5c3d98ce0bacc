//! The Cargo manifests of a user's workspace.

use askama::Template;

/// The root `Cargo.toml`, before it has members.
#[derive(Template)]
#[template(path = "workspace/root.toml", escape = "none")]
pub struct Root;

/// A role's crates.
#[derive(Default)]
pub struct Role {
    /// Its folder below `roles/` and `generated/roles/`.
    pub folder: String,
    /// The user's package, and its binary.
    pub binary: String,
    /// Its name in snake case.
    pub module: String,
    /// Whether the user's package has a library too.
    pub has_library: bool,
    /// The generated package.
    pub service: String,
}

/// `roles/<role>/Cargo.toml`
#[derive(Template)]
#[template(path = "workspace/role.toml", escape = "none")]
pub struct RoleCrate<'a> {
    pub role: &'a Role,
    pub version: &'a str,
}

/// `tests/Cargo.toml`
#[derive(Template)]
#[template(path = "workspace/tests.toml", escape = "none")]
pub struct TestsCrate<'a> {
    pub project: &'a str,
}

/// What the generated crates have in common.
pub struct Generated<'a> {
    pub project: &'a str,
    pub version: &'a str,
    /// The package of the shared types.
    pub types: &'a str,
}

/// `generated/types/Cargo.toml`
#[derive(Template)]
#[template(path = "workspace/types.toml", escape = "none")]
pub struct TypesCrate<'a> {
    pub generated: &'a Generated<'a>,
    /// The dependency on the runtime, as TOML.
    pub runtime: &'a str,
}

/// `generated/roles/<role>/Cargo.toml`
#[derive(Template)]
#[template(path = "workspace/service.toml", escape = "none")]
pub struct ServiceCrate<'a> {
    pub generated: &'a Generated<'a>,
    pub role: &'a Role,
    /// The dependency on the runtime, as TOML.
    pub runtime: &'a str,
}

/// The line of `generated/roles/<role>/Cargo.toml` for the role's library in a frozen version.
#[derive(Template)]
#[template(path = "workspace/older.toml", escape = "none")]
pub struct OlderDependency<'a> {
    pub name: &'a str,
    pub package: &'a str,
    /// Below `generated/`.
    pub path: &'a str,
}

/// `generated/system/Cargo.toml`
#[derive(Template)]
#[template(path = "workspace/system.toml", escape = "none")]
pub struct SystemCrate<'a> {
    pub generated: &'a Generated<'a>,
    pub roles: &'a [Role],
    /// The dependency on the runtime, as TOML.
    pub runtime: &'a str,
}

/// `generated/rustfmt.toml`
#[derive(Template)]
#[template(path = "workspace/rustfmt.toml.in", escape = "none")]
pub struct Rustfmt;

/// `.dockerignore`
#[derive(Template)]
#[template(path = "workspace/dockerignore", escape = "none")]
pub struct DockerIgnore;

//! What `chorgen new` adds to a sample.

use askama::Template;

/// `.gitignore`
#[derive(Template)]
#[template(path = "project/gitignore", escape = "none")]
pub struct GitIgnore;

/// `.gitattributes`
#[derive(Template)]
#[template(path = "project/gitattributes", escape = "none")]
pub struct GitAttributes;

/// A GitHub Actions workflow. It names no role, so it stays right when they change.
#[derive(Template)]
#[template(path = "project/ci.yml", escape = "none")]
pub struct Workflow<'a> {
    /// The version of `chorgen` to install.
    pub version: &'a str,
    /// Each folder that has a `chorgen.toml`.
    pub projects: &'a [&'a str],
}

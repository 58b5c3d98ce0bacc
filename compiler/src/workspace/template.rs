//! Plans a new project from a sample.

use chorgen_templates::project::{GitAttributes, GitIgnore, Workflow};

use super::WantedFiles;
use super::plan::Treatment;
use crate::manifest::FILE_NAME;

/// The files of a project called `name`, and its folders that have a manifest. Projects in subfolders keep their names.
pub fn instantiate(sample: &str, name: &str) -> (WantedFiles, Vec<&'static str>) {
    let (mut plan, mut projects) = (WantedFiles::default(), Vec::new());
    for (path, text) in chorgen_samples::files(sample) {
        let renamed = match path {
            FILE_NAME => text.replacen(&format!("name = \"{sample}\""), &format!("name = \"{name}\""), 1),
            "README.md" => text.replacen(&format!("# {sample}\n"), &format!("# {name}\n"), 1),
            _ => text.to_owned(),
        };
        plan.add_as(Treatment::Plain, path, renamed);
        projects.extend(path.strip_suffix(FILE_NAME).map(|folder| folder.strip_suffix('/').unwrap_or(".")));
    }
    plan.add(".gitignore", GitIgnore);
    plan.add(".gitattributes", GitAttributes);
    plan.add(".github/workflows/ci.yml", Workflow { version: env!("CARGO_PKG_VERSION"), projects: &projects });
    (plan, projects)
}

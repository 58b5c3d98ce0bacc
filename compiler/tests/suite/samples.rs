//! Each sample, made into a project as `chorgen new` does, passes what its CI workflow runs.

use crate::support::{Folder, files_below};
use std::path::Path;

#[test]
fn every_folder_of_samples_is_a_template_with_a_readme() {
    let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../samples");
    let folders = samples.read_dir().unwrap().map(Result::unwrap).filter(|entry| entry.path().is_dir());
    let mut folders: Vec<_> =
        folders.map(|entry| entry.file_name().into_string().unwrap()).filter(|name| name != "src").collect();
    folders.sort();
    assert_eq!(chorgen_samples::names(), folders);
    let readmes = files_below("../samples", "md");
    assert!(folders.iter().all(|name| readmes.iter().any(|(_, text)| text.starts_with(&format!("# {name}\n")))));
}

#[test]
#[ignore = "it takes three minutes; .ci/run runs it"]
fn every_sample_is_formatted_lints_clean_and_passes_its_tests() {
    let folder = Folder::with(&[]);
    for sample in chorgen_samples::names() {
        let name = format!("my-{sample}");
        let warnings = folder.succeed(&["new", &name, "--template", sample]).stderr;
        assert!(!warnings.contains("warning"), "{warnings}");
        let mut passed = 0;
        for project in chorgen::workspace::instantiate(sample, &name).1 {
            let project = format!("{name}/{project}");
            folder.succeed(&["fmt", "--check", &project]);
            folder.succeed(&["generate", "--check", &project]);
            folder.cargo(&project, &["fmt", "--check"]);
            folder.cargo(&project, &["clippy", "--all-targets", "--", "-D", "warnings"]);
            // The roles' own crates have no tests, and linking a harness for each would double the time.
            if folder.path(&format!("{project}/tests/Cargo.toml")).exists() {
                passed += folder.cargo(&format!("{project}/tests"), &["test"]).matches("... ok").count();
            }
        }
        assert!(passed > 0, "{sample} has no test");
    }
}

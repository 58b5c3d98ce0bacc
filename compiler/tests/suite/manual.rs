//! The README and the pages under `docs/` tell the truth.

use crate::support::{Folder, files_below, report, shared_target};
use std::path::{Path, PathBuf};
use std::process::Command;

fn pages() -> Vec<(PathBuf, String)> {
    let readmes = [files_below("../README.md", "md"), files_below("../samples", "md")].concat();
    let pages = readmes.into_iter().chain(files_below("../docs", "md"));
    pages.filter(|(path, _)| !path.iter().any(|part| part == "generated" || part == "deploy")).collect()
}

/// Each fenced block, with the words after its opening fence.
fn blocks(page: &str) -> impl Iterator<Item = (&str, String)> {
    page.split("\n```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.split_once('\n'))
        .map(|(info, text)| (info, format!("{text}\n")))
}

#[test]
fn every_program_checks_without_a_diagnostic() {
    let mut faults = Vec::new();
    for (path, page) in pages() {
        let reports = blocks(&page).filter(|(info, _)| *info == "chor").map(|(_, program)| report(&program));
        faults.extend(reports.filter(|report| !report.is_empty()).map(|report| format!("{}\n{report}", path.display())));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn every_link_leads_to_a_file() {
    let mut broken = Vec::new();
    for (path, page) in pages() {
        let prose: String = page.split("\n```").step_by(2).flat_map(|part| part.split('`').step_by(2)).collect();
        let targets =
            prose.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next()).filter(|target| !target.contains("://"));
        broken.extend(
            targets.filter(|target| !path.with_file_name(target).exists()).map(|target| format!("{}: {target}", path.display())),
        );
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_readme_shows_the_diagram_of_its_program() {
    let (_, readme) = files_below("../README.md", "md").remove(0);
    let block = |wanted: &str| blocks(&readme).find(|(info, _)| *info == wanted).unwrap().1;
    let drawn = Folder::with(&[("main.chor", &block("chor"))]).succeed(&["diagram", "main.chor", "--entry", "checkout"]);
    assert_eq!(drawn.stdout, block("mermaid"));
}

/// A `sh` block is run, a `json` block is what it printed last, and a block with a path after its language is saved there.
#[test]
#[cfg(unix)]
fn the_tutorial_works_from_an_empty_folder() {
    let (folder, (_, tutorial)) = (Folder::with(&[]), files_below("../docs/guide/tutorial.md", "md").remove(0));
    let installed = Path::new(env!("CARGO_BIN_EXE_chorgen")).parent().unwrap();
    let path = format!("{}:{}", installed.display(), std::env::var("PATH").unwrap());
    let (mut printed, mut compared) = (String::new(), 0);
    for (info, text) in blocks(&tutorial) {
        match info.split_once(' ') {
            Some((_, file)) => folder.write(&format!("shop/{file}"), text),
            None if info == "json" => {
                assert!(printed.ends_with(&text), "expected {text}, but it printed {printed}");
                compared += 1;
            }
            None if info == "sh" => {
                let here = Some(folder.path("shop")).filter(|shop| shop.exists()).unwrap_or(folder.path(""));
                let mut shell = Command::new("sh");
                // A block that fails must not leave its services running, so each has a process group, and ends it.
                std::os::unix::process::CommandExt::process_group(&mut shell, 0);
                shell.args(["-ec", &format!("trap 'trap \"\" TERM; kill 0' EXIT\n{text}")]).current_dir(here);
                shell.env("PATH", &path).env("CARGO_TARGET_DIR", shared_target()).env("no_proxy", "*");
                let output = shell.output().unwrap();
                assert!(output.status.success(), "{text}\n{}", String::from_utf8_lossy(&output.stderr));
                printed = String::from_utf8(output.stdout).unwrap();
            }
            None => {}
        }
    }
    assert_eq!(compared, 4);
}

#[test]
fn each_sample_shows_its_present_diagram() {
    for sample in chorgen_samples::names() {
        let (path, readme) = files_below(&format!("../samples/{sample}/README.md"), "md").remove(0);
        let (arguments, _) = readme.rsplit_once("`chorgen diagram ").and_then(|(_, rest)| rest.split_once('`')).unwrap();
        let mut chorgen = Command::new(env!("CARGO_BIN_EXE_chorgen"));
        let drawn = chorgen.arg("diagram").args(arguments.split(' ')).current_dir(path.parent().unwrap()).output().unwrap();
        assert_eq!(
            Some(String::from_utf8(drawn.stdout).unwrap()),
            blocks(&readme).find(|(info, _)| *info == "mermaid").map(|block| block.1)
        );
    }
}

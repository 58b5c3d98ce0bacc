//! Lists the samples' files for `src/lib.rs` to embed.

use std::fmt::Write;
use std::path::Path;
use std::{env, fs, io};

/// What building a sample in place leaves behind.
const WRITTEN: [&str; 6] = [
    "Cargo.toml",
    "Cargo.lock",
    "generated",
    "deploy",
    "target",
    "__pycache__",
];

fn main() -> io::Result<()> {
    // Watching whole samples would rebuild the compiler after each run of one. A new sample gets a row in README.md.
    println!("cargo::rerun-if-changed=README.md");
    let mut list = String::new();
    for sample in names(".")? {
        if sample != "src" && Path::new(&sample).is_dir() {
            collect(&sample, &mut list)?;
        }
    }
    fs::write(
        Path::new(&env::var_os("OUT_DIR").expect("cargo sets it")).join("files.rs"),
        format!("&[{list}]"),
    )
}

fn collect(path: &str, list: &mut String) -> io::Result<()> {
    let is_file = Path::new(path).is_file();
    if is_file || path.ends_with("/src") {
        println!("cargo::rerun-if-changed={path}");
    }
    if is_file {
        let _ = writeln!(
            list,
            r#"({path:?}, include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/", {path:?}))),"#
        );
        return Ok(());
    }
    names(path)?
        .iter()
        .try_for_each(|name| collect(&format!("{path}/{name}"), list))
}

fn names(folder: &str) -> io::Result<Vec<String>> {
    let entries =
        fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
    let mut names = entries.collect::<io::Result<Vec<_>>>()?;
    names.retain(|name| !name.starts_with('.') && !WRITTEN.contains(&name.as_str()));
    names.sort();
    Ok(names)
}

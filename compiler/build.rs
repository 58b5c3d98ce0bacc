//! Embeds the `explain` pages and the standard library, each as a table of names and texts.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    for (folder, extension) in [("explain", "md"), ("std", "chor")] {
        println!("cargo::rerun-if-changed={folder}");
        let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<PathBuf>>>()?;
        paths.retain(|path| path.extension().is_some_and(|found| found == extension));
        paths.sort();
        let mut table = String::new();
        for name in paths.iter().filter_map(|path| path.file_stem()?.to_str()) {
            let path = format!("/{folder}/{name}.{extension}");
            writeln!(table, "({name:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), {path:?}))),")?;
        }
        fs::write(Path::new(&env::var("OUT_DIR")?).join(format!("{folder}.rs")), format!("&[{table}]"))?;
    }
    Ok(())
}

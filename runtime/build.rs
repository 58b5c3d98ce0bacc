//! Tells `chorgen-templates` where this crate's files are.

fn main() {
    let folder = std::env::var("CARGO_MANIFEST_DIR").expect("cargo sets it");
    println!("cargo::metadata=folder={folder}");
    // The path is absolute so that this runs again in a checkout that was moved or copied.
    println!("cargo::rerun-if-changed={folder}/build.rs");
}

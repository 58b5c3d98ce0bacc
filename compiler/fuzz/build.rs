//! The diagnostics module includes a table of pages, which fuzzing never reads.

fn main() -> std::io::Result<()> {
    let folder = std::env::var_os("OUT_DIR").expect("cargo sets OUT_DIR");
    std::fs::write(std::path::Path::new(&folder).join("explain.rs"), "&[]")
}

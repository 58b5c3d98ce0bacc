//! Rebuilds this crate when the runtime gains or loses a file, which `include_dir!` cannot see.

fn main() {
    for sources in ["embedded/runtime/src", "embedded/values/src"] {
        assert!(std::path::Path::new(sources).is_dir(), "{sources} is a symbolic link: clone with `git -c core.symlinks=true`");
        println!("cargo::rerun-if-changed={sources}");
    }
}

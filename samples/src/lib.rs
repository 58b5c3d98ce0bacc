//! The files of each sample project, for `chorgen new`.

static FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/files.rs"));

/// The sample that `chorgen new` takes when none is named.
pub const DEFAULT: &str = "shop";

/// The samples' names, in order.
pub fn names() -> Vec<&'static str> {
    let mut names: Vec<_> = FILES
        .iter()
        .filter_map(|(path, _)| path.split('/').next())
        .collect();
    names.dedup();
    names
}

/// Each file of a sample, with its path in the sample.
pub fn files(sample: &str) -> impl Iterator<Item = (&'static str, &'static str)> {
    FILES.iter().filter_map(move |(path, content)| {
        Some((path.strip_prefix(sample)?.strip_prefix('/')?, *content))
    })
}

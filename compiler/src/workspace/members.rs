//! Keeps up which crates belong to the user's workspace, and leaves the rest of its `Cargo.toml` as it is.

use std::collections::BTreeSet;

use toml_edit::{Array, DocumentMut, Item, Table};

use super::Error;

/// A crate outside the workspace is neither linted nor tested with the user's.
pub(super) const RUNTIME: &str = "generated/runtime";

/// `manifest` with each of `wanted` as a member. The crates of `retired` roles stay on disk but must not be loaded, because the
/// libraries that they depend on are gone. It also gives those of them that `manifest` still loads.
pub(super) fn keep_up(
    manifest: &str,
    wanted: &[String],
    retired: &[String],
    exists: impl Fn(&str) -> bool,
) -> Result<(String, BTreeSet<String>), Error> {
    let invalid = |cause: String| Error::Manifest { path: "Cargo.toml".into(), cause };
    let mut document: DocumentMut =
        manifest.replace("\r\n", "\n").parse().map_err(|error: toml_edit::TomlError| invalid(error.to_string()))?;
    let before = document.to_string();
    let workspace = document.entry("workspace").or_insert(Item::Table(Table::new()));
    let workspace = workspace.as_table_like_mut().ok_or_else(|| invalid("`workspace` must be a table".into()))?;
    let mut edit = |key: &str, create: bool, change: &mut dyn FnMut(&mut Array)| {
        if create || workspace.contains_key(key) {
            let list = workspace.entry(key).or_insert(toml_edit::value(Array::new())).as_array_mut();
            change(list.ok_or_else(|| invalid(format!("`workspace.{key}` must be a list")))?);
        }
        Ok::<(), Error>(())
    };
    let among = |paths: &[String], path: &str| paths.iter().any(|known| known == path);
    let gone = |path: &str| {
        let ours = path.starts_with("generated/") || ((path == "tests" || path.starts_with("roles/")) && !exists(path));
        among(retired, path) || (ours && !among(wanted, path) && !path.contains('*'))
    };
    let (mut has_pattern, mut leaving) = (false, BTreeSet::new());
    let mut prune = |members: &mut Array| {
        leaving.extend(paths(members).filter(|path| among(retired, path)).map(String::from));
        remove(members, gone);
    };
    edit("members", true, &mut |members| {
        prune(members);
        has_pattern = paths(members).any(|path| path.contains('*'));
        wanted.iter().for_each(|path| _ = add(members, path));
    })?;
    edit("default-members", false, &mut prune)?;
    edit("exclude", true, &mut |excluded| {
        remove(excluded, |path| among(wanted, path));
        add(excluded, RUNTIME);
        leaving.extend(retired.iter().filter(|path| has_pattern && add(excluded, path)).cloned());
    })?;
    let after = document.to_string();
    let text = match after == before {
        true => manifest.to_owned(),
        false if manifest.contains("\r\n") => after.replace('\n', "\r\n"),
        false => after,
    };
    Ok((text, leaving))
}

fn plain(path: &str) -> &str {
    path.trim_start_matches("./").trim_end_matches('/')
}

fn paths(list: &Array) -> impl Iterator<Item = &str> {
    list.iter().filter_map(|value| value.as_str()).map(plain)
}

/// A comment stands in the space before the next entry, so that space is handed on.
fn remove(list: &mut Array, unwanted: impl Fn(&str) -> bool) {
    let space = |raw: Option<&toml_edit::RawString>| raw.and_then(|raw| raw.as_str()).unwrap_or("").to_owned();
    while let Some(at) = { list.iter().position(|value| value.as_str().is_some_and(|path| unwanted(plain(path)))) } {
        let before = space(list.remove(at).decor().prefix());
        let Some((comments, _)) = before.rsplit_once('\n').filter(|_| before.contains('#')) else { continue };
        let join = |after: String| format!("{comments}{}{after}", if after.starts_with('\n') { "" } else { "\n" });
        match list.get_mut(at) {
            Some(next) => {
                let joined = join(space(next.decor().prefix()));
                next.decor_mut().set_prefix(joined);
            }
            None => list.set_trailing(join(space(Some(list.trailing())))),
        }
    }
}

/// Returns whether the path is new to the list.
fn add(list: &mut Array, path: &str) -> bool {
    if paths(list).any(|present| present == path) {
        return false;
    }
    // What followed the last entry, such as its comment, stays with that entry.
    let trailing = list.trailing().as_str().unwrap_or("").trim_end().to_owned();
    list.push_formatted(toml_edit::Value::from(path).decorated(format!("{trailing}\n    "), ""));
    list.set_trailing("\n");
    list.set_trailing_comma(true);
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kept_up(manifest: &str, wanted: &[&str], retired: &[&str]) -> String {
        let owned = |paths: &[&str]| paths.iter().map(|path| path.to_string()).collect::<Vec<_>>();
        keep_up(manifest, &owned(wanted), &owned(retired), |path| path != "roles/deleted").unwrap().0
    }

    #[test]
    fn the_users_members_and_comments_stay() {
        let before = "# mine\n[workspace]\nmembers = [\n    \"roles/common\", # shared\n    \"roles/old\",\n    \"roles/deleted\",\n    \
                      \"generated/roles/old\",\n    \"xtask\", # last\n]\nexclude = [\"generated/runtime\"]\n\n[profile.dev]\nopt-level   = 1\n";
        let after = "# mine\n[workspace]\nmembers = [\n    \"roles/common\", # shared\n    \"xtask\", # last\n    \"roles/new\",\n]\n\
                     exclude = [\"generated/runtime\"]\n\n[profile.dev]\nopt-level   = 1\n";
        assert_eq!(kept_up(before, &["roles/new"], &["roles/old"]), after);
        assert_eq!(kept_up(&before.replace('\n', "\r\n"), &["roles/new"], &["roles/old"]), after.replace('\n', "\r\n"));
    }

    #[test]
    fn a_retired_role_that_a_pattern_matches_is_excluded_until_it_returns() {
        let excluded = |manifest: &str| manifest.parse::<toml::Table>().unwrap()["workspace"]["exclude"].to_string();
        let retired = kept_up("[workspace]\nmembers = [\"roles/*\"]\n", &[], &["roles/old"]);
        assert_eq!(excluded(&retired), r#"["generated/runtime", "roles/old"]"#);
        assert_eq!(excluded(&kept_up(&retired, &["roles/old"], &[])), r#"["generated/runtime"]"#);
    }

    #[test]
    fn a_member_list_of_the_wrong_type_is_an_error() {
        let error = keep_up("[workspace]\nmembers = 1\n", &[], &[], |_| true).unwrap_err();
        assert_eq!(error.to_string(), "Cargo.toml is not a valid Cargo manifest: `workspace.members` must be a list");
    }
}

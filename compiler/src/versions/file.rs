//! The text of a frozen file. Users commit it and journals store it, so every later compiler must read each format.
//!
//! It is source text, with lines that begin with [`MARK`]. The first names the format. In format 1 the others are:
//!
//! - `version ROOT HEX`, for each durable root in order;
//! - `package NAME`, which begins the project and then each dependency;
//! - `dependency NAME POSITION`, for each package that the last one can `use`.

use std::fmt::Write;

use super::{Report, Root};
use crate::diagnostic::{Diagnostic, Kind, Label};
use crate::format;
use crate::model::Program;
use crate::project::{FROZEN_MARK, Project};
use crate::projection::endpoint::Projection;
use crate::source::{FileId, Sources, Span};
use crate::syntax::ast::Package;
use crate::syntax::{self, limits};

const FORMAT: u64 = 1;
const MARK: &str = "//: ";
const RESTORE: &str = "restore the file as `chorgen freeze` wrote it, from version control or with `chorgen freeze --from URL`";

/// A frozen file that compiles to the versions that it states.
pub struct Frozen {
    pub text: String,
    pub sources: Sources,
    pub program: Program,
    pub projection: Projection,
    pub roots: Vec<Root>,
}

/// Each package must be one file without comments.
pub(super) fn write(packages: &[Package], roots: &[Root]) -> String {
    let mut text = format!("{FROZEN_MARK}{FORMAT}\n// Written by `chorgen freeze`. Commit it, and do not edit it.\n");
    versions(roots).iter().for_each(|line| _ = writeln!(text, "{MARK}version {line}"));
    for package in packages {
        _ = writeln!(text, "\n{MARK}package {}", package.name);
        package.dependencies.iter().for_each(|(name, position)| _ = writeln!(text, "{MARK}dependency {name} {position}"));
        package
            .files
            .iter()
            .filter(|file| !file.items.is_empty())
            .for_each(|file| _ = write!(text, "\n{}", format::items(&file.items)));
    }
    text
}

fn versions(roots: &[Root]) -> Vec<String> {
    roots.iter().filter_map(|root| Some(format!("{} {:016x}", root.name, root.version?))).collect()
}

pub(super) fn damaged(span: Span, message: impl Into<String>) -> Diagnostic {
    Diagnostic::error(Kind::Version, "damaged-version", span, message).help(RESTORE)
}

/// What the marked lines say.
#[derive(Default)]
struct Contents {
    versions: Vec<String>,
    /// Each has the offset at which it begins.
    packages: Vec<(usize, Package)>,
}

fn contents(file: FileId, text: &str) -> Result<Contents, Box<Diagnostic>> {
    let (mut contents, mut start) = (Contents::default(), 0);
    let count = text.lines().filter(|line| line.strip_prefix(MARK).is_some_and(|rest| rest.starts_with("package "))).count();
    for line in text.split('\n') {
        let span = Span { file, start: start as u32, end: (start + line.len()) as u32 };
        let fault = |message| Err(Box::new(damaged(span, message)));
        let words: Option<Vec<&str>> = line.strip_prefix(MARK).map(|rest| rest.split(' ').collect());
        match (words.as_deref(), contents.packages.last_mut()) {
            _ if start == 0 => match line.strip_prefix(FROZEN_MARK).and_then(|number| number.parse::<u64>().ok()) {
                Some(FORMAT) => {}
                Some(later) if later > FORMAT => {
                    let message = format!("this file has format {later}, and this chorgen reads up to format {FORMAT}");
                    let error = Diagnostic::error(Kind::Version, "later-format", span, message);
                    return Err(Box::new(error.help("install a chorgen as new as the one that wrote it")));
                }
                _ => return fault("this file does not begin as a frozen program does"),
            },
            (Some(["version", root, version]), None) => contents.versions.push(format!("{root} {version}")),
            (Some(["package", name]), _) => {
                contents.packages.push((start, Package { name: (*name).into(), ..Package::default() }))
            }
            (Some(["dependency", name, position]), Some((_, package))) => match position.parse() {
                Ok(position) if position < count => package.dependencies.push(((*name).into(), position)),
                _ => return fault("this frozen file has no such package"),
            },
            (None, Some(_)) => {}
            (None, None) if line.is_empty() || line.starts_with("//") => {}
            _ => return fault("this line has no meaning here in a frozen file"),
        }
        start += line.len() + 1;
    }
    // Each package is padded to its own lines.
    if count == 0 || count.saturating_mul(text.lines().count()) > limits::FILE_BYTES {
        return Err(Box::new(damaged(Span { file, start: 0, end: 0 }, format!("this frozen file has {count} packages"))));
    }
    Ok(contents)
}

/// The file as a project whose sources follow `sources`, and the versions that it states, with their place.
pub(super) fn parse(name: &str, text: &str, mut sources: Sources) -> Result<(Project, Vec<String>, Span), Report> {
    let is_too_large = text.len() > limits::FILE_BYTES;
    let whole = sources.add(name, if is_too_large { "" } else { text });
    let first_line = Span { file: whole, start: 0, end: sources.file(whole).text.lines().next().unwrap_or("").len() as u32 };
    let contents = if is_too_large { Err(Box::new(limits::file_too_large(first_line))) } else { contents(whole, text) };
    let Contents { versions, packages } = match contents {
        Ok(contents) => contents,
        Err(error) => return Err(Report { sources, diagnostics: vec![*error] }),
    };
    let ends: Vec<usize> = packages.iter().skip(1).map(|(start, _)| *start).chain([text.len()]).collect();
    let mut project = Project::default();
    for ((start, mut package), end) in packages.into_iter().zip(ends) {
        let file = sources.add(name, "\n".repeat(text[..start].matches('\n').count()) + &text[start..end]);
        let (tree, errors) = syntax::parse(file, &sources.file(file).text);
        package.files.push(tree);
        project.packages.push(package);
        project.diagnostics.extend(errors);
    }
    (project.sources, project.lone) = (sources, true);
    Ok((project, versions, first_line))
}

impl Frozen {
    /// `text` may be anything. Its spans follow those of `sources`, so that one diagnostic can point into both.
    pub fn read(name: &str, text: String, sources: Sources) -> Result<Frozen, Report> {
        let (project, stated, span) = parse(name, &text, sources)?;
        let compilation = project.compile();
        let (program, sources) = (compilation.program, project.sources);
        let Some(projection) = compilation.projection else {
            let mut error = damaged(span, "this frozen program does not compile");
            error
                .labels
                .extend(compilation.diagnostics.into_iter().take(1).map(|first| Label { span: first.span, text: first.message }));
            return Err(Report { sources, diagnostics: vec![error] });
        };
        let roots = Root::all(&program, &projection);
        let found = versions(&roots);
        if found != stated {
            let example = found.iter().find(|line| !stated.contains(line)).map(|line| format!(", but to `{line}`"));
            let message =
                format!("this frozen program does not compile to the versions that it states{}", example.unwrap_or_default());
            let help = format!("{RESTORE}. If it is unchanged, report that, and build with the chorgen that wrote it");
            return Err(Report { sources, diagnostics: vec![damaged(span, message).help(help)] });
        }
        Ok(Frozen { text, sources, program, projection, roots })
    }
}

//! Turns a project into the text of a frozen file.

use std::collections::BTreeSet;

use super::{Frozen, Root, file, prune};
use crate::compile::Compilation;
use crate::emit::fingerprint::Fingerprints;
use crate::model::Program;
use crate::project::Project;
use crate::projection::endpoint::Projection;
use crate::source::Sources;
use crate::syntax::ast::{Attribute, File, Item, ItemKind, Name, Package};
use crate::syntax::attributes::{DURABLE, attributed};
use crate::syntax::{self, lexer};
use crate::{assist, endpoints, extract, format};

const NAME: &str = "the frozen program";

/// All that other builds and journals know of a program.
#[derive(PartialEq)]
struct Identity {
    roots: Vec<Root>,
    routines: BTreeSet<u64>,
}

impl Identity {
    fn of(program: &Program, projection: &Projection) -> Identity {
        let fingerprints = Fingerprints::new(program, projection);
        Identity { roots: Root::of(&fingerprints), routines: fingerprints.ids.into_values().collect() }
    }

    fn fits(&self, Compilation { program, projection, .. }: &Compilation) -> bool {
        projection.as_ref().is_some_and(|projection| Identity::of(program, projection) == *self)
    }
}

/// The project as one file, which has been compiled to the same versions, fingerprints and ids of routines.
///
/// What was inferred is written out wherever that leaves those as they are. A selection that two callers of a procedure
/// need differently, for one, stays inferred.
pub fn freeze(project: &Project, program: &Program, projection: &Projection) -> Result<Frozen, &'static str> {
    let identity = Identity::of(program, projection);
    let frozen = |packages: &[Package], is_pruned: bool| {
        let mut packages: Vec<Package> = packages.iter().map(as_one_file).collect();
        if project.manifest.durability.all {
            make_durable(&mut packages[0].files[0]);
        }
        if is_pruned {
            prune::dependencies(&mut packages);
        }
        let (plain, ..) = file::parse(NAME, &file::write(&packages, &identity.roots), Sources::default()).ok()?;
        let explicit = assist::written_out(&plain, &|compilation| identity.fits(compilation))?;
        let frozen = Frozen::read(NAME, file::write(&explicit.packages, &identity.roots), Sources::default()).ok()?;
        (Identity::of(&frozen.program, &frozen.projection) == identity).then_some(frozen)
    };
    // Entries are surer to last than the endpoints that they were fused from, but their text may not project in the same way.
    frozen(&extract::fuse(&project.packages).0, true)
        .or_else(|| frozen(&project.packages, true))
        .or_else(|| frozen(&project.packages, false))
        .ok_or(
            "this program cannot be frozen: as one file it is too large, or it compiles to other code. Please report the latter",
        )
}

/// Without comments, which also drops the `///` lines from the tree.
fn as_one_file(package: &Package) -> Package {
    let (id, mut text) = (Default::default(), format::items(&endpoints::items(package)));
    for comment in lexer::lex(id, &text).comments {
        text.replace_range(comment.range(), &" ".repeat(comment.range().len()));
    }
    Package { name: package.name.clone(), files: vec![syntax::parse(id, &text).0], dependencies: package.dependencies.clone() }
}

fn make_durable(file: &mut File) {
    let marked = attributed(&file.items).flat_map(|(attributes, item)| {
        let is_root = matches!(item.kind, ItemKind::Entry(_) | ItemKind::Endpoint(_) | ItemKind::Accept(_));
        let says_so = attributes.iter().filter_map(Item::attribute).any(|attribute| attribute.name.text == DURABLE);
        let attribute = Attribute { name: Name { text: DURABLE.to_owned(), span: item.span }, settings: Vec::new() };
        let added =
            (is_root && !says_so).then(|| Item { doc: String::new(), span: item.span, kind: ItemKind::Attribute(attribute) });
        added.into_iter().chain(attributes.iter().chain([item]).cloned())
    });
    file.items = marked.collect();
}

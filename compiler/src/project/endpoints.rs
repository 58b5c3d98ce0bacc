//! A project printed as endpoints, or as the entries that its endpoints fuse into.

use super::Project;
use crate::compile::{Compilation, compile, selections_and_merges};
use crate::diagnostic::Diagnostic;
use crate::syntax::ast::{Item, Name};
use crate::{endpoints, extract, format, syntax};

impl Project {
    /// The whole program, with entries in place of its endpoints. The project must be free of errors.
    pub fn extracted(&self) -> String {
        let plain = endpoints::items(&extract::fuse(&self.packages).0[0]);
        let told = || endpoints::items(&extract::fuse_telling_copies_apart(&self.packages)[0]);
        endpoints::program(&self.packages[0], &self.sources, &if self.checks_as(&plain) { plain } else { told() })
    }

    /// The whole program with endpoints in place of its entries, and the entries whose endpoints would not check.
    /// The project must be free of errors. Endpoints that it has already stay as they are.
    pub fn endpoints(&self) -> (String, Vec<Name>) {
        let (selections, merges) = selections_and_merges(&self.packages, self.options());
        let split = endpoints::split(&self.packages, &selections, &merges, &|items| self.checks_as(items));
        (endpoints::program(&self.packages[0], &self.sources, &split.items) + &split.reading, split.unsplit)
    }

    /// Whether the printed `items` would compile in place of the project's own sources.
    fn checks_as(&self, items: &[Item]) -> bool {
        let mut packages = self.packages.clone();
        let (file, errors) =
            syntax::parse(packages[0].files.first().map(|file| file.id).unwrap_or_default(), &format::items(items));
        packages[0].files = vec![file];
        let has_error = |Compilation { diagnostics, .. }| diagnostics.iter().any(Diagnostic::is_error);
        errors.is_empty() && !has_error(compile(&packages, self.options()))
    }
}

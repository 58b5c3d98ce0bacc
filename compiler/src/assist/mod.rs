//! Writes source text for the user: `infer`, `fix` and `scaffold`. The language server's code actions use the same edits.
//!
//! Nothing here does I/O, and whatever is offered has been checked as part of the project.

mod edit;
mod fix;
mod infer;
mod layout;
mod names;
mod protocols;
mod scaffold;
mod selections;

pub use edit::{Edit, Texts, apply};
pub(crate) use fix::written_out;
pub use fix::{Fixed, Scope, fix, lenient, sites};
pub use infer::inferred;
pub use scaffold::{ScaffoldError, scaffold};

//! Writes a choreography that implements a protocol: an entry that starts it, and a procedure for each protocol that is
//! included or delegated.

mod values;
mod writer;

use super::Texts;
use crate::check::data::DataChecker;
use crate::diagnostic::{Diagnostic, nearest};
use crate::model::{Program, ProtocolId};
use crate::project::Project;
use crate::syntax::ast::ItemKind;
use writer::Telling;

#[derive(Debug, thiserror::Error)]
pub enum ScaffoldError {
    #[error("there is no protocol `{name}`; {help}")]
    Unknown { name: String, help: String },
    #[error("no choreography for `{name}` checks in this project: {reason}")]
    Unfit { name: String, reason: String },
}

/// Items that check when they are added to `project`, which has no error and compiles to `program`.
pub fn scaffold(project: &Project, program: &Program, name: &str) -> Result<String, ScaffoldError> {
    let protocol = find(project, program, name)?;
    let mut data = DataChecker::new(&project.packages);
    let mut reason = String::new();
    for telling in [Telling::Nobody, Telling::Uninformed, Telling::Everybody] {
        let text = writer::write(project, &mut data, program, protocol, telling);
        let last =
            project.packages[0].files.last().map(|file| (file.id, format!("{}\n{text}", project.sources.file(file.id).text)));
        match project.edited(&Texts::from_iter(last)).compile().diagnostics.into_iter().find(Diagnostic::is_error) {
            Some(error) => reason = error.message,
            None => return Ok(text),
        }
    }
    Err(ScaffoldError::Unfit { name: name.into(), reason })
}

/// The project's own protocol of this name, or else a dependency's.
fn find(project: &Project, program: &Program, name: &str) -> Result<ProtocolId, ScaffoldError> {
    let items = project.packages.iter().flat_map(|package| &package.files).flat_map(|file| &file.items);
    let declared = items.filter(|item| matches!(item.kind, ItemKind::Protocol(_))).count();
    let names = || program.protocols[..declared].iter().map(|protocol| protocol.name.as_str());
    names().position(|known| known == name).map(ProtocolId).ok_or_else(|| {
        let help = match nearest(name, names()) {
            Some(near) => format!("did you mean `{near}`?"),
            None if declared == 0 => "the project declares none".into(),
            None => format!("the project has {}", names().collect::<Vec<_>>().join(", ")),
        };
        ScaffoldError::Unknown { name: name.into(), help }
    })
}

//! The diagnostics of merging, in the user's terms.

use super::endpoint::{Action, Port};
use super::merge::Clash;
use super::view::{Head, Views};
use crate::diagnostic::Diagnostic;
use crate::model::{ExprKind, Handle, Type, Variable};
use crate::variants::one_of;

/// Points at the two things that a process would have to do. `ways` introduce them.
pub fn show_clash(
    mut error: Diagnostic,
    Clash(first, second): Clash,
    ways: [&str; 2],
    views: &Views,
    variables: &[Variable],
) -> Diagnostic {
    let mut silent = None;
    for (head, way) in [first, second].into_iter().zip(ways) {
        match head {
            Head::At(point) => {
                let name = &views.program.bodies[point.body].processes[point.process].name;
                if let Some(step) = views.step(point) {
                    error = error.label(step.span, format!("{way} `{name}` {}", doing(step.action, variables)));
                }
            }
            Head::End | Head::Idle => silent = Some(way),
        }
    }
    if let (Some(way), Some(label)) = (silent, error.labels.last_mut()) {
        label.text += &format!("; {way} it does nothing more");
    }
    error
}

fn doing(action: &Action, variables: &[Variable]) -> String {
    let far = |preposition: &str, port: &Port| match (&port.via.kind, &port.via.ty) {
        (ExprKind::Variable(line), Type::Handle(Handle::Line)) => {
            let party = variables[line.0].name.rsplit('_').next().unwrap_or_default();
            format!("{preposition} the party `{party}`")
        }
        (ExprKind::Variable(peer), _) => format!("{preposition} `{}`", variables[peer.0].name),
        _ => format!("{preposition} a list"),
    };
    match action {
        Action::Send { to, .. } => format!("sends {}", far("to", &to[0])),
        Action::Select { to, label } => format!("sends `{label}` {}", far("to", to)),
        Action::SelectWith { to, label, .. } => format!("sends `{label}` with a value {}", far("to", &to[0])),
        Action::Carried { .. } => "takes the label's value".into(),
        Action::Receive { from, .. } => format!("receives {}", far("from", from)),
        Action::Offer { from, .. } => format!("waits for a label {}", far("from", from)),
        Action::If { .. } | Action::Match { .. } | Action::Either => "makes this choice".into(),
        Action::Iterate { .. } | Action::Next { .. } => "runs this loop".into(),
        Action::Call { .. } | Action::TailCall { .. } => "takes part in this call".into(),
        Action::Return(_) => "returns this".into(),
        Action::Assign { .. } => "computes this".into(),
        one_of!(Action: Idle | Place | Launch | NewSession | OpenLine | Meet | Delegate | Adopt | Request | Expose | Enter
            | Frame | TrySend | TrySelect | TryReceive | Serve | Hold | Inherit | Correlate | Input | Undo) => "does this".into(),
    }
}

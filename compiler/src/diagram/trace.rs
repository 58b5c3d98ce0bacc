//! One run of the simulator as a sequence diagram.

use super::{Diagram, Row, Sequence};
use crate::sim::{Event, EventKind, Trace};

pub fn of_trace(trace: &Trace) -> Diagram {
    let columns = trace.participants.iter().map(|participant| format!("{}: {}", participant.name, participant.role)).collect();
    Sequence { columns, rows: trace.events.iter().map(row).collect() }.finish(trace.omitted as usize)
}

fn row(event: &Event) -> Row {
    let (from, timed) = (event.process, |text: String| {
        let text = text.trim_start_matches([':', ' ']);
        if event.time == 0 { text.to_string() } else { format!("{} ms: {text}", event.time) }
    });
    let text = match &event.kind {
        EventKind::Started { child } => return Row::Arrow { from, to: *child, text: timed("starts".into()), unreliable: false },
        EventKind::Message { to: Some(to), content, fate } | EventKind::Attempt { to, content, fate } if *to != from => {
            let unreliable = matches!(event.kind, EventKind::Attempt { .. });
            return Row::Arrow { from, to: *to, text: timed(format!("{content}{fate}")), unreliable };
        }
        EventKind::Message { content, fate, .. } | EventKind::Attempt { content, fate, .. } => format!("{content}{fate}"),
        EventKind::DeadlinePassed => "stops waiting".into(),
        EventKind::Printed(text) => format!("prints {text}"),
        EventKind::Called { function, arguments } => format!("{function}({})", arguments.join(", ")),
        EventKind::Compensating => "runs a compensation".into(),
    };
    Row::Note { at: from, text: timed(text) }
}

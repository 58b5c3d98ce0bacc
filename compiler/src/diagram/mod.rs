//! Pictures of a program. Each subject becomes a `Sequence` or a `Network`, and each of those is drawn in two formats.

mod choreography;
mod mermaid;
mod protocol;
mod svg;
mod topology;
mod trace;

pub use choreography::of_body;
pub use protocol::{of_party, of_protocol};
pub use topology::of_topology;
pub use trace::of_trace;

/// A picture has at most this many rows, and this many columns or boxes. Its last row says what was left out.
const MOST_ROWS: usize = 2_000;
const MOST_COLUMNS: usize = 200;

pub enum Diagram {
    Sequence(Sequence),
    Network(Network),
}

impl Diagram {
    pub fn mermaid(&self) -> String {
        match self {
            Diagram::Sequence(sequence) => mermaid::sequence(sequence),
            Diagram::Network(network) => mermaid::network(network),
        }
    }

    pub fn svg(&self) -> String {
        match self {
            Diagram::Sequence(sequence) => svg::sequence(sequence),
            Diagram::Network(network) => svg::network(network),
        }
    }
}

/// Lifelines, and what happens on them from top to bottom.
#[derive(Default)]
pub struct Sequence {
    columns: Vec<String>,
    rows: Vec<Row>,
}

enum Row {
    /// An `unreliable` arrow is dashed.
    Arrow {
        from: usize,
        to: usize,
        text: String,
        unreliable: bool,
    },
    Note {
        at: usize,
        text: String,
    },
    /// Begins a box around the rows up to its `Close`.
    Open {
        frame: Frame,
        text: String,
    },
    Else(String),
    Close,
}

#[derive(Clone, Copy)]
enum Frame {
    Choice,
    Loop,
    Optional,
}

impl Frame {
    fn word(self) -> &'static str {
        match self {
            Frame::Choice => "alt",
            Frame::Loop => "loop",
            Frame::Optional => "opt",
        }
    }
}

impl Sequence {
    /// Cuts the picture down to its limits. `omitted` rows are missing already.
    fn finish(mut self, mut omitted: usize) -> Diagram {
        let all = self.rows.len();
        self.columns.truncate(MOST_COLUMNS);
        self.rows.retain(|row| match row {
            Row::Arrow { from, to, .. } => from.max(to) < &MOST_COLUMNS,
            Row::Note { at, .. } => *at < MOST_COLUMNS,
            _ => true,
        });
        self.rows.truncate(MOST_ROWS);
        omitted += all - self.rows.len();
        let count = |wanted: fn(&Row) -> bool| self.rows.iter().filter(|row| wanted(row)).count();
        let open = count(|row| matches!(row, Row::Open { .. })) - count(|row| matches!(row, Row::Close));
        self.rows.extend((0..open).map(|_| Row::Close));
        self.rows.extend((omitted > 0).then(|| Row::Note { at: 0, text: format!("{omitted} more steps are not shown") }));
        Diagram::Sequence(self)
    }
}

/// Boxes, and labelled arrows between them.
#[derive(Default)]
pub struct Network {
    nodes: Vec<(String, Shape)>,
    edges: Vec<(usize, usize, String)>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Shape {
    Box,
    /// A first or a last state, or something outside the project.
    Round,
}

/// A label as lines of at most 48 columns, and at most 6 of them.
fn lines(text: &str) -> Vec<String> {
    let plain: String = text
        .chars()
        .take(1_000)
        .map(|c| if c.is_control() || ('\u{fffe}'..='\u{ffff}').contains(&c) { ' ' } else { c })
        .collect();
    let words = plain.split_whitespace().collect::<Vec<_>>().join(" ");
    let mut lines: Vec<String> = textwrap::wrap(&words, 48).into_iter().map(String::from).collect();
    if lines.len() > 6 {
        lines.truncate(6);
        lines[5].push('…');
    }
    lines
}

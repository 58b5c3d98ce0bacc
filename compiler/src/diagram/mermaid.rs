//! Diagrams as Mermaid text. Users' names never become Mermaid's identifiers.

use super::{Network, Row, Sequence, Shape, lines};

/// Whatever Mermaid could read as syntax or as markup is written as a character's number.
fn label(text: &str) -> String {
    let escape =
        |c: char| if c.is_alphanumeric() || " _.,()[]=+-/!?".contains(c) { c.to_string() } else { format!("#{};", u32::from(c)) };
    let lines: Vec<String> = lines(text).iter().map(|line| line.chars().map(escape).collect()).collect();
    Some(lines.join("<br/>")).filter(|label| !label.is_empty()).unwrap_or_else(|| "#32;".into())
}

pub fn sequence(sequence: &Sequence) -> String {
    let mut text = String::from("sequenceDiagram\n");
    for (position, column) in sequence.columns.iter().enumerate() {
        text += &format!("    participant p{position} as {}\n", label(column));
    }
    let mut depth = 1;
    for row in &sequence.rows {
        let (indent, line) = match row {
            Row::Arrow { from, to, text, unreliable } => {
                (depth, format!("p{from}{}p{to}: {}", if *unreliable { "--)" } else { "->>" }, label(text)))
            }
            Row::Note { at, text } => (depth, format!("Note over p{at}: {}", label(text))),
            Row::Open { frame, text } => {
                depth += 1;
                (depth - 1, format!("{} {}", frame.word(), label(text)))
            }
            Row::Else(text) if text == "else" => (depth - 1, "else".into()),
            Row::Else(text) => (depth - 1, format!("else {}", label(text))),
            Row::Close => {
                depth -= 1;
                (depth, "end".into())
            }
        };
        text += &format!("{}{line}\n", "    ".repeat(indent));
    }
    text
}

pub fn network(network: &Network) -> String {
    let nodes = network.nodes.iter().enumerate().map(|(position, (text, shape))| match shape {
        Shape::Box => format!("    n{position}[\"{}\"]\n", label(text)),
        Shape::Round => format!("    n{position}([\"{}\"])\n", label(text)),
    });
    let edges = network.edges.iter().map(|(from, to, text)| format!("    n{from} -->|\"{}\"| n{to}\n", label(text)));
    std::iter::once("flowchart TD\n".to_string()).chain(nodes).chain(edges).collect()
}

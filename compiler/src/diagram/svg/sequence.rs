//! Lays a sequence diagram out. Each row has its own band, and lifelines move apart until every label fits between them.

use super::{Canvas, Label, MARGIN, PADDING};
use crate::diagram::{Row, Sequence};

/// How far each box stands inside the one around it.
const INSET: usize = 8;

fn label(row: &Row) -> Label {
    match row {
        Row::Arrow { text, .. } | Row::Note { text, .. } | Row::Else(text) => Label::new(text),
        Row::Open { frame, text } => Label::new(&format!("{} | {text}", frame.word())),
        Row::Close => Label::default(),
    }
}

/// The place of each lifeline, and the picture's width.
fn columns(sequence: &Sequence, titles: &[Label], labels: &[Label]) -> (Vec<usize>, usize) {
    let mut halves: Vec<usize> = titles.iter().map(|title| title.width() / 2).collect();
    let (mut depth, mut deepest, mut widest) = (0, 0, 0);
    let mut spans = vec![Vec::new(); titles.len()];
    for (row, label) in sequence.rows.iter().zip(labels) {
        match *row {
            Row::Arrow { from, to, .. } => spans[from.max(to)].push((from.min(to), label.width() + 2 * PADDING)),
            Row::Note { at, .. } => halves[at] = halves[at].max(label.width() / 2),
            Row::Open { .. } | Row::Else(_) => {
                depth += usize::from(matches!(row, Row::Open { .. }));
                (deepest, widest) = (deepest.max(depth), widest.max(label.width()));
            }
            Row::Close => depth -= 1,
        }
    }
    let side = MARGIN + (deepest + 1) * INSET;
    let mut places: Vec<usize> = Vec::new();
    for (column, spans) in spans.iter().enumerate() {
        let clear = |left: usize| {
            places[left] + (titles[left].width() / 2 + halves[column]).max(halves[left] + titles[column].width() / 2) + MARGIN
        };
        let least = column.checked_sub(1).map_or(side + halves[0], clear);
        places.push(spans.iter().map(|(left, width)| places[*left] + width).fold(least, usize::max));
    }
    let right = places.iter().zip(&halves).map(|(place, half)| place + half).fold(side + widest, usize::max);
    (places, right + side)
}

pub fn sequence(sequence: &Sequence) -> String {
    let titles: Vec<Label> = sequence.columns.iter().map(|column| Label::new(column)).collect();
    let labels: Vec<Label> = sequence.rows.iter().map(label).collect();
    let (places, width) = columns(sequence, &titles, &labels);
    let (mut canvas, mut open) = (Canvas::default(), Vec::new());
    let mut y = MARGIN + titles.iter().map(Label::height).max().unwrap_or(0) + PADDING;
    let sides = |depth: usize| (MARGIN + depth * INSET, width - MARGIN - depth * INSET);
    for (row, label) in sequence.rows.iter().zip(&labels) {
        match *row {
            Row::Arrow { from, to, unreliable, .. } => {
                canvas.label("paper", ((places[from] + places[to]) / 2, y), 0, label);
                y += 5;
                let line = [(places[from], y + label.height()), (places[to], y + label.height())];
                canvas.path(if unreliable { "arrow dashed" } else { "arrow" }, &line);
            }
            Row::Note { at, .. } => canvas.label("note", (places[at], y), 3, label),
            Row::Open { .. } | Row::Else(_) => {
                y += PADDING / 2;
                open.extend(matches!(row, Row::Open { .. }).then_some(y));
                let (left, right) = sides(open.len() - 1);
                canvas.path(if matches!(row, Row::Else(_)) { "dashed" } else { "" }, &[(left, y), (right, y)]);
                canvas.label("paper", (left + 2 + label.width() / 2, y + 2), 0, label);
            }
            Row::Close => {
                let (top, (left, right)) = (open.pop().unwrap_or(y), sides(open.len()));
                canvas.path("", &[(left, top), (left, y + PADDING), (right, y + PADDING), (right, top)]);
            }
        }
        y += label.height() + PADDING;
    }
    let drawn = std::mem::take(&mut canvas.lines);
    for (place, title) in places.iter().zip(&titles) {
        canvas.path("life", &[(*place, MARGIN), (*place, y + PADDING)]);
        canvas.label("party", (*place, MARGIN), 4, title);
    }
    canvas.lines += &drawn;
    canvas.finish(width, y + PADDING + MARGIN)
}

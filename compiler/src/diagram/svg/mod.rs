//! Diagrams as SVG. Text is set in a monospaced font at a stated length, so a label takes the room that is kept for it.

mod network;
mod sequence;

pub use network::network;
pub use sequence::sequence;

use unicode_width::UnicodeWidthStr;

const CHARACTER: usize = 8;
const LINE: usize = 17;
/// Between a box and its text.
const PADDING: usize = 8;
const MARGIN: usize = 16;

const STYLE: &str = "text{font:13px ui-monospace,Menlo,Consolas,'DejaVu Sans Mono',monospace;fill:#1f2328;white-space:pre}\
rect,path{fill:none;stroke:#57606a}.paper{fill:#fff;stroke:none}.party{fill:#ddf4ff}.note{fill:#fff8c5;stroke:#d4a72c}\
.life{stroke:#d0d7de}.arrow{marker-end:url(#tip)}.dashed{stroke-dasharray:5 4}.tip{fill:#57606a}";

#[derive(Clone, Default)]
struct Label(Vec<String>);

impl Label {
    fn new(text: &str) -> Label {
        Label(super::lines(text))
    }

    fn width(&self) -> usize {
        self.0.iter().map(|line| line.width() * CHARACTER).max().unwrap_or(0) + 2 * PADDING
    }

    fn height(&self) -> usize {
        self.0.len() * LINE + PADDING
    }
}

/// Lines are drawn first, and labels over them.
#[derive(Default)]
struct Canvas {
    lines: String,
    labels: String,
}

impl Canvas {
    fn path(&mut self, class: &str, points: &[(usize, usize)]) {
        let points: Vec<String> = points.iter().map(|(x, y)| format!("{x} {y}")).collect();
        self.lines += &format!("<path class=\"{class}\" d=\"M{}\"/>\n", points.join("L"));
    }

    /// A label in a box of its size, by the middle of the box's top.
    fn label(&mut self, class: &str, (middle, top): (usize, usize), radius: usize, label: &Label) {
        let (width, height) = (label.width(), label.height());
        let left = middle - width / 2;
        self.labels += &format!(
            "<rect class=\"{class}\" x=\"{left}\" y=\"{top}\" width=\"{width}\" height=\"{height}\" rx=\"{radius}\"/>\n"
        );
        for (row, line) in label.0.iter().enumerate().filter(|(_, line)| !line.is_empty()) {
            let text = line.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
            let (x, y, length) = (left + PADDING, top + (row + 1) * LINE, line.width() * CHARACTER);
            self.labels += &format!("<text x=\"{x}\" y=\"{y}\" textLength=\"{length}\">{text}</text>\n");
        }
    }

    fn finish(self, width: usize, height: usize) -> String {
        let Canvas { lines, labels } = self;
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\">\n\
             <style>{STYLE}</style>\n\
             <marker id=\"tip\" markerWidth=\"10\" markerHeight=\"8\" refX=\"9\" refY=\"4\" orient=\"auto\">\
             <path class=\"tip\" d=\"M1 1L9 4L1 7z\"/></marker>\n\
             <rect class=\"paper\" width=\"{width}\" height=\"{height}\"/>\n{lines}{labels}</svg>\n"
        )
    }
}

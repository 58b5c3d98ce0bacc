//! `chorgen explain`

use super::{Failure, Outcome, output};
use crate::diagnostic::explain::{PAGES, page};
use crate::diagnostic::nearest;

#[derive(clap::Args)]
pub struct Arguments {
    /// The code in a diagnostic's brackets. Without one, all codes are listed
    code: Option<String>,
}

pub fn run(Arguments { code }: Arguments) -> Outcome {
    let Some(code) = code else { return list() };
    let Some(page) = page(&code) else {
        let help = match nearest(&code, PAGES.iter().map(|(code, _)| *code)) {
            Some(near) => format!("did you mean `{near}`?"),
            None => "`chorgen explain` lists them".to_owned(),
        };
        return Err(Failure::Usage(format!("no diagnostic has the code `{code}`; {help}")));
    };
    output::print(plain(page))
}

fn list() -> Outcome {
    let width = PAGES.iter().map(|(code, _)| code.len()).max().unwrap_or(0);
    PAGES.iter().try_for_each(|(code, page)| {
        output::print_line(format_args!("{code:width$}  {}", page.lines().next().unwrap_or("").trim_start_matches("# ")))
    })
}

/// A page's Markdown as terminal text: each fenced block is indented under a caption.
fn plain(page: &str) -> String {
    let mut text = String::new();
    let mut fenced = false;
    for line in page.trim_start_matches("# ").lines() {
        match line.strip_prefix("```") {
            Some(info) => {
                fenced = !fenced;
                text += match info.split(' ').nth(1) {
                    Some("wrong") => "Wrong:\n\n",
                    Some("right") => "Right:\n\n",
                    _ => "",
                };
            }
            None => text.extend([if fenced && !line.is_empty() { "    " } else { "" }, line, "\n"]),
        }
    }
    text
}

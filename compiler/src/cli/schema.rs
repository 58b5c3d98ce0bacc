//! `chorgen schema`

use super::{Outcome, output};

pub fn run() -> Outcome {
    output::print_line(format_args!("{:#}", crate::manifest::json_schema()))
}

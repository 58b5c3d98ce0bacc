//! `chorgen completions`

use super::{Command, Outcome, output};
use clap::CommandFactory;

#[derive(clap::Args)]
pub struct Arguments {
    shell: clap_complete::Shell,
}

pub fn run(Arguments { shell }: Arguments) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "chorgen", &mut script);
    output::print(String::from_utf8_lossy(&script))
}

//! Writing to the terminal. Colours follow `NO_COLOR` and pipes, and a closed pipe is no error.

use super::Outcome;
use clap::builder::styling::AnsiColor;
use std::fmt::Display;
use std::io::{self, Write};

/// Writes a result to standard output, exactly as it is.
pub fn print(text: impl Display) -> Outcome {
    let mut stdout = io::stdout().lock();
    match write!(stdout, "{text}").and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(format!("cannot write the output: {error}").into()),
        _ => Ok(()),
    }
}

pub fn print_line(text: impl Display) -> Outcome {
    print(format_args!("{text}\n"))
}

/// Writes a line to standard error. If that fails, there is nowhere to say so.
pub fn note(text: impl Display) {
    _ = writeln!(anstream::stderr().lock(), "{text}");
}

/// A line of progress, such as `Checked shop`.
pub fn status(verb: &str, text: impl Display) {
    let style = AnsiColor::Green.on_default().bold();
    note(format_args!("{style}{verb:>12}{style:#} {text}"));
}

pub fn error(text: impl Display) {
    let style = AnsiColor::BrightRed.on_default().bold();
    note(format_args!("{style}error{style:#}: {text}"));
}

pub fn warning(text: impl Display) {
    let style = AnsiColor::Yellow.on_default().bold();
    note(format_args!("{style}warning{style:#}: {text}"));
}

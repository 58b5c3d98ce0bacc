//! `chorgen diagram`

use super::report::{self, Checked};
use super::{Failure, Outcome, output};
use crate::diagnostic::nearest;
use crate::diagram::{self, Diagram};
use crate::model::ProtocolId;
use std::path::PathBuf;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Mermaid,
    Svg,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// A project's folder or a .chor file [default: the nearest folder upwards with a chorgen.toml]
    #[arg(value_name = "DIR|FILE")]
    path: Option<PathBuf>,
    /// Draw this entry or procedure, or the `accept` on this channel, as a sequence diagram
    #[arg(long, value_name = "NAME", conflicts_with = "protocol")]
    entry: Option<String>,
    /// Draw this protocol as a sequence diagram
    #[arg(long, value_name = "NAME")]
    protocol: Option<String>,
    /// Draw this party of the protocol as a state machine
    #[arg(long, value_name = "NAME", requires = "protocol")]
    party: Option<String>,
    #[arg(long, value_enum, default_value = "mermaid")]
    format: Format,
}

impl Format {
    pub fn draw(self, diagram: &Diagram) -> String {
        match self {
            Format::Mermaid => diagram.mermaid(),
            Format::Svg => diagram.svg(),
        }
    }
}

fn find<'n>(what: &str, wanted: &str, names: impl Iterator<Item = &'n String>) -> Outcome<usize> {
    let mut names: Vec<&str> = names.map(String::as_str).collect();
    names.iter().position(|name| *name == wanted).ok_or_else(|| {
        names.sort();
        names.dedup();
        Failure::Message(match nearest(wanted, names.iter().copied()) {
            Some(name) => format!("there is no {what} `{wanted}`; did you mean `{name}`?"),
            None if names.is_empty() => format!("there is no {what} `{wanted}`, nor any other"),
            None => format!("there is no {what} `{wanted}`, only `{}`", names.join("`, `")),
        })
    })
}

pub fn run(Arguments { path, entry, protocol, party, format }: Arguments) -> Outcome {
    let Checked { project, program, .. } = report::without_versions(path.as_deref())?;
    let diagram = match (entry, protocol) {
        (Some(entry), _) => {
            let body = find("entry or procedure", &entry, program.bodies.iter().map(|body| &body.name))?;
            diagram::of_body(&program, &program.bodies[body], &project.sources)
        }
        (None, Some(name)) => {
            let protocol = ProtocolId(find("protocol", &name, program.protocols.iter().map(|protocol| &protocol.name))?);
            match party {
                None => diagram::of_protocol(&program, protocol),
                Some(party) => {
                    diagram::of_party(&program, protocol, find("party", &party, program.protocols[protocol].parties.iter())?)
                        .ok_or(format!(
                            "`{party}` has no state machine: `{name}` does not tell it of a choice that changes its part"
                        ))?
                }
            }
        }
        (None, None) => diagram::of_topology(&program),
    };
    output::print(format.draw(&diagram))
}

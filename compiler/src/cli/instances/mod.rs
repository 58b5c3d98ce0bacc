//! `chorgen instances`

mod list;
mod show;
mod table;

use super::{Failure, Outcome, output};
use crate::launch::{Operator, Refusal};
use reqwest::Url;
use std::path::Path;

#[derive(clap::Args)]
pub struct Arguments {
    /// A replica's URL. Its token is read from CHORGEN_TOKEN [default: the roles of this project's `chorgen run`]
    #[arg(long, global = true, value_parser = Operator::parse_url)]
    url: Option<Url>,
    #[command(flatten)]
    filter: list::Filter,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print an instance's state, and its steps since the last checkpoint
    Show {
        #[arg(value_parser = hex::<32>)]
        id: String,
        /// Print the steps' values too
        #[arg(long)]
        values: bool,
    },
    /// Fail an instance, and run its compensations
    Cancel {
        #[arg(value_parser = hex::<32>)]
        id: String,
    },
    /// Try a parked instance, or a waiting retry, again now
    Resume {
        #[arg(value_parser = hex::<32>)]
        id: String,
    },
    /// End an instance without its compensations
    Kill {
        #[arg(value_parser = hex::<32>)]
        id: String,
    },
    /// Give up a partition whose journal is lost: the instances that wait for it fail and compensate
    Forget {
        #[arg(value_parser = hex::<16>)]
        partition: String,
    },
}

fn hex<const DIGITS: usize>(text: &str) -> Result<String, String> {
    let fits = text.len() == DIGITS && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    fits.then(|| text.to_ascii_lowercase()).ok_or_else(|| format!("it must be {DIGITS} hexadecimal digits"))
}

pub fn run(Arguments { url, filter, action }: Arguments) -> Outcome {
    if action.is_some() && filter != list::Filter::default() {
        return Err(Failure::Usage(
            "--entry, --state, --limit, --all and --after belong to the list, not to a subcommand".into(),
        ));
    }
    let here = Path::new(".");
    let replicas = match &url {
        Some(url) => vec![Operator::at(url, here)?],
        None => Operator::of_run(here)?,
    };
    if replicas.is_empty() {
        return Err(Failure::Usage("no `chorgen run` is under way in this project, so name a role with --url".into()));
    }
    match action {
        None => list::run(replicas, &filter),
        Some(Action::Show { id, values }) => show::run(&replicas, &id, values),
        Some(Action::Cancel { id }) => tell_one(&replicas, ["instances", &id, "cancel"], "Cancelling"),
        Some(Action::Kill { id }) => tell_one(&replicas, ["instances", &id, "kill"], "Killing"),
        Some(Action::Forget { partition }) => tell_one(&replicas, ["partitions", &partition, "forget"], "Forgetting"),
        Some(Action::Resume { id }) => resume(&replicas, &id),
    }
}

/// The answers of the replicas that know of the thing, each asked only when its answer is wanted. If none does, it gives one 404.
fn ask<T>(
    replicas: &[Operator],
    request: impl Fn(&Operator) -> Result<T, Refusal>,
) -> impl Iterator<Item = Result<(&Operator, T), Refusal>> {
    let mut is_known = false;
    replicas.iter().enumerate().filter_map(move |(position, replica)| {
        let answer = request(replica).map(|answer| (replica, answer));
        let is_unknown = answer.as_ref().is_err_and(|refusal| refusal.status == Some(404));
        is_known |= !is_unknown;
        (!is_unknown || (!is_known && position + 1 == replicas.len())).then_some(answer)
    })
}

/// The role that is told tells the others.
fn tell_one(replicas: &[Operator], path: [&str; 3], verb: &str) -> Outcome {
    if let Some((replica, ())) = ask(replicas, |replica| replica.post(&path)).next().transpose()? {
        output::status(verb, format_args!("{} at {}", path[1], replica.name));
    }
    Ok(())
}

/// An instance may be parked at some of its roles, and the others then answer 409.
fn resume(replicas: &[Operator], id: &str) -> Outcome {
    let (mut is_resumed, mut conflict) = (false, None);
    for answer in ask(replicas, |replica| replica.post(&["instances", id, "resume"])) {
        match answer {
            Err(refusal) if refusal.status == Some(409) => conflict = conflict.or(Some(refusal)),
            answer => {
                output::status("Resuming", format_args!("{id} at {}", answer?.0.name));
                is_resumed = true;
            }
        }
    }
    conflict.filter(|_| !is_resumed).map_or(Ok(()), |refusal| Err(refusal.into()))
}

//! `chorgen instances` without a subcommand.

use super::table::{self, Table};
use crate::cli::{Failure, Outcome, output};
use crate::launch::{Operator, printable};
use serde::Deserialize;
use std::collections::HashSet;
use std::num::NonZeroUsize;

const SHOWN: usize = 100;
/// The most that a role gives in one answer.
const PAGE: usize = 1000;
const STATES: [&str; 6] = ["running", "waiting", "compensating", "parked", "succeeded", "failed"];

#[derive(clap::Args, Default, PartialEq)]
pub struct Filter {
    /// List only the instances of this entry
    #[arg(long)]
    entry: Option<String>,
    /// List only the instances in this state
    #[arg(long, value_parser = STATES)]
    state: Option<String>,
    /// How many to list for each role [default: 100]
    #[arg(long, value_name = "COUNT")]
    limit: Option<NonZeroUsize>,
    /// List them all
    #[arg(long, conflicts_with = "limit")]
    all: bool,
    /// Go on where an earlier list of the same replica ended
    #[arg(long, value_name = "CURSOR")]
    after: Option<String>,
}

#[derive(Deserialize)]
struct Page {
    role: String,
    instances: Vec<Instance>,
    next: Option<String>,
    #[serde(default)]
    versions: Vec<Version>,
}

#[derive(Deserialize)]
pub struct Instance {
    pub id: String,
    pub entry: Option<String>,
    pub version: Option<String>,
    pub state: String,
    pub since: Option<u64>,
    pub reason: Option<String>,
}

#[derive(Deserialize)]
struct Version {
    entry: Option<String>,
    version: String,
    instances: u64,
    runnable: bool,
}

pub fn run(replicas: Vec<Operator>, filter: &Filter) -> Outcome {
    if filter.after.is_some() && replicas.len() > 1 {
        return Err(Failure::Usage("--after goes on with one replica's list, so it needs --url".into()));
    }
    for (position, replica) in replicas.into_iter().enumerate() {
        output::print(if position == 0 { "" } else { "\n" })?;
        list(&replica.or_api_token(), filter)?;
    }
    Ok(())
}

/// Prints each page as it comes, so that a long list takes little memory.
fn list(replica: &Operator, filter: &Filter) -> Outcome {
    let wanted = if filter.all { usize::MAX } else { filter.limit.map_or(SHOWN, NonZeroUsize::get) };
    let mut table = Table::new(["ID", "ENTRY", "VERSION", "STATE", "SINCE", "REASON"]);
    let (mut after, mut cursors, mut shown) = (filter.after.clone(), HashSet::new(), 0);
    let versions = loop {
        let limit = Some((wanted - shown).min(PAGE).to_string());
        let query = [("entry", &filter.entry), ("state", &filter.state), ("after", &after), ("limit", &limit)];
        let query: Vec<_> = query.iter().filter_map(|(key, value)| Some((*key, value.as_deref()?))).collect();
        let page: Page = replica.get(&["instances"], &query)?;
        if cursors.is_empty() {
            output::print_line(format_args!("{} at {}", printable(&page.role), replica.url()))?;
        }
        shown += page.instances.len();
        output::print(
            table.rows(
                page.instances
                    .into_iter()
                    .map(|one| [Some(one.id), one.entry, one.version, Some(one.state), one.since.map(table::time), one.reason]),
            ),
        )?;
        after = page.next;
        match &after {
            Some(cursor) if !cursors.insert(cursor.clone()) => return Err(format!("{} repeats a page", replica.name).into()),
            Some(_) if shown < wanted => {}
            _ => break page.versions,
        }
    };
    if shown == 0 {
        output::print_line("  no instances")?;
    }
    if !versions.is_empty() {
        let row = |Version { entry, version, instances, runnable }| {
            [entry, Some(version), Some(format!("{instances}")), Some(if runnable { "yes" } else { "no" }.into())]
        };
        let rows = Table::new(["ENTRY", "VERSION", "INSTANCES", "RUNNABLE"]).rows(versions.into_iter().map(row));
        output::print(format_args!("\n{rows}"))?;
    }
    if let Some(cursor) = after {
        output::status("More", format_args!("with --all, or with --url {} --after {}", replica.url(), printable(&cursor)));
    }
    Ok(())
}

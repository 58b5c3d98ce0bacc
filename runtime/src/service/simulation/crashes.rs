//! Durable instances under simulation: each replica has a disk of its own, and loses power at any moment.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::Deserialize;
use tokio::task::JoinHandle;
use tokio::time::sleep;

use super::disk::Disk;
use super::{Report, Service, Weather, World, simulate};
use crate::durable::{Beginning, Destination, Keeper, Outcome, Refusal};
use crate::process::{Claims, Leaving};
use crate::storage::journal::Call;
use crate::sync::lock;
use crate::wire::Payload;

/// A call that takes longer has stalled.
const PATIENCE: Duration = Duration::from_secs(300);
const MOST_CRASHES: u64 = 12;

/// A sync that is left out, to show that the simulation would notice.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
pub enum Skipped {
    /// The disk answers before it has synced.
    Disk,
    Before(Leaving),
}

/// A request to an input: its name, the key of its correlation set, and its body.
pub type Input = (String, String, String);

struct Machine {
    disk: Arc<Disk>,
    keeper: Arc<Keeper>,
    task: JoinHandle<()>,
}

struct Plant {
    world: Arc<World>,
    machines: Mutex<Vec<Machine>>,
}

/// Like [`run`](super::run), where all entries are durable. Each call and input is repeated until it is accepted, and never after.
pub fn run_durable(
    services: impl Fn() -> Vec<Service>,
    calls: &[(String, String)],
    inputs: &[Input],
    skipped: Option<Skipped>,
    seed: u64,
) -> Report {
    let weather = [Weather::Calm, Weather::Cuts, Weather::Crashes][seed as usize % 3];
    simulate(weather, skipped, seed, |world| Arc::new(Plant { world, machines: Mutex::default() }).run(services, calls, inputs))
}

fn answer(outcome: Outcome) -> Result<String, [String; 3]> {
    match outcome {
        Outcome::Result(json) => Ok(String::from_utf8_lossy(&json).into()),
        Outcome::Failure(failure, _) => Err([format!("{:?}", failure.cause), failure.role, failure.detail]),
    }
}

fn broken(detail: &str) -> Result<String, [String; 3]> {
    Err(["Broken".into(), String::new(), detail.into()])
}

impl Plant {
    /// `None` for a role that has no part in any entry.
    fn boot(&self, mut service: Service, roles: &[usize], site: usize, disk: Arc<Disk>) -> Option<Machine> {
        let (plan, inputs) = (service.plan_durability(None), service.inputs.clone());
        let booted = self.world.boot(service, roles, site);
        let claims = Arc::new(Claims::new(inputs, *booted.node.limits(), None));
        booted.node.parts().install_claims(claims.clone());
        let keeper = plan.map(|plan| plan.start(&booted.node, &claims, disk.open()).keeper);
        let mut sites = lock(&self.world.sites);
        if site < sites.len() {
            sites[site] = booted
        } else {
            sites.push(booted)
        }
        keeper.map(|keeper| Machine { disk, task: tokio::spawn(keeper.clone().run()), keeper })
    }

    fn cut_power(&self, machine: usize, site: usize) {
        lock(&self.world.sites)[site].node.stop();
        let machine = &mut lock(&self.machines)[machine];
        machine.task.abort();
        machine.keeper.halt();
        machine.disk.cut_power();
    }

    fn keepers(&self) -> Vec<Arc<Keeper>> {
        lock(&self.machines).iter().map(|machine| machine.keeper.clone()).collect()
    }

    async fn pause(&self) {
        sleep(Duration::from_millis(1 + self.world.below(10)) + self.world.began.elapsed() / 20).await;
    }

    async fn call(self: Arc<Self>, machine: usize, position: usize, (name, arguments): (String, String)) {
        let (ticket, mut is_accepted) = (position as u128, false);
        let seen = loop {
            self.pause().await;
            let keeper = self.keepers().swap_remove(machine);
            let (caller, is_new) = (keeper.caller(ticket), !is_accepted);
            if is_new {
                let Some(version) = keeper.choose(|version| version.name == name).await else { break broken("no version") };
                let (call, arguments) = (Call { key: ticket, ticket }, Payload::encode(arguments.as_bytes()).unwrap_or_default());
                let begun = keeper.begin(Beginning { version, call, headers: Vec::new(), trace: None, arguments }).await;
                is_accepted = matches!(begun, Ok(_) | Err(Refusal::Repeated(_)));
            } else if let Ok(None) = keeper.outcome(ticket).await {
                break broken("an accepted call is gone");
            }
            if is_accepted && let Some(outcome) = caller.wait(is_new).await {
                break answer(outcome);
            }
        };
        self.world.count(|report| report.answers[position] = Some(seen));
    }

    async fn input(self: Arc<Self>, (name, key, body): Input) {
        loop {
            self.pause().await;
            for keeper in self.keepers() {
                if let Ok(Destination::Here(holder)) = keeper.holder(&key).await
                    && keeper.deliver(holder, &name, body.as_bytes()).await.is_ok()
                {
                    return;
                }
            }
        }
    }

    async fn run(self: Arc<Self>, services: impl Fn() -> Vec<Service>, calls: &[(String, String)], inputs: &[Input]) -> Report {
        let (world, mut sites) = (&self.world, Vec::new());
        let roles = world.draw_roles(services().len());
        let boot = |site: usize, disk| self.boot(services().swap_remove(roles[site]), &roles, site, disk);
        for site in 0..roles.len() {
            let machine = boot(site, Disk::new(world));
            sites.extend(machine.is_some().then_some(site));
            lock(&self.machines).extend(machine);
        }
        world.count(|report| report.answers = vec![None; calls.len()]);
        let mut called = Vec::new();
        for (position, call) in calls.iter().enumerate() {
            let is_root =
                |keeper: &Arc<Keeper>| keeper.versions.iter().any(|version| version.name == call.0 && version.root.is_some());
            let roots: Vec<_> =
                self.keepers().iter().enumerate().filter(|(_, keeper)| is_root(keeper)).map(|(at, _)| at).collect();
            called.push(roots[world.below(roots.len() as u64) as usize]);
            tokio::spawn(self.clone().call(called[position], position, call.clone()));
        }
        inputs.iter().for_each(|input| _ = tokio::spawn(self.clone().input(input.clone())));

        let longest_gap = [15, 60, 200][world.below(3) as usize];
        for _ in 0..world.below(MOST_CRASHES + 1) {
            sleep(Duration::from_millis(world.below(longest_gap))).await;
            let victims: Vec<_> = sites.iter().copied().enumerate().filter(|_| world.below(2) == 0).collect();
            victims.iter().for_each(|&(machine, site)| self.cut_power(machine, site));
            // Some stops are longer than the peer timeout.
            sleep(Duration::from_millis(if world.below(60) == 0 { 12_000 } else { world.below(10) })).await;
            for (machine, site) in victims {
                let disk = lock(&self.machines)[machine].disk.clone();
                boot(site, disk).into_iter().for_each(|booted| lock(&self.machines)[machine] = booted);
                world.count(|report| report.restarts += 1);
            }
        }

        let leftovers = || lock(&self.machines).iter().map(|machine| machine.disk.leftovers()).sum::<usize>();
        while lock(&world.report).answers.contains(&None) && world.began.elapsed() < PATIENCE {
            self.pause().await;
        }
        let seconds = world.began.elapsed().as_secs();
        while leftovers() > 0 && world.began.elapsed() < PATIENCE {
            self.pause().await;
        }
        for (position, machine) in called.into_iter().enumerate() {
            let stored = self.keepers()[machine].outcome(position as u128).await;
            let stored = stored.ok().flatten().and_then(|(_, outcome)| outcome).map(answer);
            world.count(|report| {
                let seen = &mut report.answers[position];
                if stored.is_some() && seen.is_some() && stored != *seen {
                    *seen = Some(broken("the outcome has changed since the caller saw it"));
                }
            });
        }
        let report = Report { leftovers: leftovers(), seconds, ..std::mem::take(&mut *lock(&world.report)) };
        sites.iter().enumerate().for_each(|(machine, &site)| self.cut_power(machine, site));
        world.nodes().iter().for_each(|node| node.stop());
        lock(&world.sites).clear();
        report
    }
}

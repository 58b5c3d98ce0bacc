//! Runs a project's roles in one process, on free ports, for tests. Any role can be given fake logic.

use super::Service;
use super::replica::{Replica, bind};
use crate::http::client::{Client, post_json};
use crate::settings::{Secret, Settings, Values, unguessable};
use crate::transport::tls::{self, Trust};
use serde_json::Value;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;

pub use serde_json::json;

/// Running roles that talk to each other over loopback. Dropping it stops them at once.
pub struct System {
    members: Vec<Member>,
    crashed: Vec<Place>,
    /// After the members, so that it goes when they have stopped.
    _journals: Folder,
}

/// All that a replica keeps across a crash.
struct Place {
    role: (&'static str, &'static str),
    address: SocketAddr,
    values: Values,
}

struct Folder(PathBuf);

impl Drop for Folder {
    fn drop(&mut self) {
        let _made_only_for_durable_roles = std::fs::remove_dir_all(&self.0);
    }
}

/// An asynchronous call that has been accepted.
#[derive(Clone, Debug)]
pub struct Call {
    entry: String,
    location: String,
}

struct Member {
    role: &'static str,
    url: String,
    /// The names of its entries and inputs.
    routes: Vec<&'static str>,
    token: Option<Secret>,
    client: Client,
    replica: Replica,
    place: Place,
}

/// Sets up a [`System`]. It reads none of this process's variables.
#[derive(Default)]
#[must_use = "no role runs until `start` is awaited"]
pub struct Builder {
    services: Vec<Service>,
    /// A role, or none for all; a variable; its value.
    settings: Vec<(Option<String>, String, String)>,
}

/// A call that was not answered with success, or a system that could not start.
#[derive(Clone, Debug, PartialEq)]
pub struct Error {
    /// The HTTP status, or 0 if there was no answer.
    pub status: u16,
    /// The problem document. It has `detail`, and for a failed instance `role` and `source`.
    pub problem: Value,
}

impl Error {
    fn unanswered(detail: String) -> Error {
        Error { status: 0, problem: json!({"detail": detail}) }
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{} {}", self.status, self.problem)
    }
}

impl std::error::Error for Error {}

fn role_of(service: &Service) -> (&'static str, &'static str) {
    (service.project.name, service.project.roles[service.role].name)
}

impl Member {
    async fn start(service: Service, place: Place, listener: TcpListener) -> Result<Member, String> {
        let (project, settings) = (service.project, Settings::new(service.project, service.role, &place.values)?);
        let entries = service.entries.iter().map(|entry| project.roots[entry.root].name);
        Ok(Member {
            role: place.role.1,
            url: format!("{}://{}", settings.scheme(), place.address),
            routes: entries.chain(service.inputs.iter().map(|input| input.name)).collect(),
            token: settings.api_token.clone(),
            client: Client::new(&tls::choose(&settings)?, Trust::Own, Duration::from_secs(30)),
            replica: Replica::start(service, settings, listener).await?,
            place,
        })
    }
}

impl Builder {
    /// Adds a role. Adding one twice makes two replicas. Roles of several projects find each other's channels.
    pub fn service(mut self, service: Service) -> Builder {
        self.services.push(service);
        self
    }

    /// Gives every role a setting, by the name of its variable.
    pub fn set(mut self, variable: &str, value: &str) -> Builder {
        self.settings.push((None, variable.into(), value.into()));
        self
    }

    /// Gives one role a setting.
    pub fn set_for(mut self, role: &str, variable: &str, value: &str) -> Builder {
        self.settings.push((Some(role.into()), variable.into(), value.into()));
        self
    }

    /// Starts the roles on the current tokio runtime.
    pub async fn start(self) -> Result<System, Error> {
        self.launch().await.map_err(Error::unanswered)
    }

    async fn launch(self) -> Result<System, String> {
        let listeners = self.services.iter().map(|_| bind(([127, 0, 0, 1], 0).into())).collect::<Result<Vec<_>, _>>()?;
        let addresses: Vec<_> = listeners.iter().flat_map(|listener| listener.local_addr()).collect();
        let values: Vec<_> = self.services.iter().map(|service| self.values(service, &addresses)).collect();
        let (mut members, journals) = (Vec::new(), Folder(std::env::temp_dir().join(format!("chorgen-{:032x}", unguessable()))));
        for (((service, listener), mut values), address) in self.services.into_iter().zip(listeners).zip(values).zip(addresses) {
            values.entry("CHORGEN_DATA".into()).or_insert(journals.0.join(members.len().to_string()).to_string_lossy().into());
            let place = Place { role: role_of(&service), address, values };
            members.push(Member::start(service, place, listener).await?);
        }
        Ok(System { members, crashed: Vec::new(), _journals: journals })
    }

    fn values(&self, service: &Service, addresses: &[SocketAddr]) -> Values {
        let urls = |wanted: &dyn Fn(&Service) -> bool| {
            let found = self.services.iter().zip(addresses).filter(|(other, _)| wanted(other));
            found.map(|(_, address)| format!("http://{address}")).collect::<Vec<_>>().join(",")
        };
        let (project, mut values) = (service.project, Values::new());
        for (position, role) in project.roles.iter().enumerate() {
            let urls = urls(&|other| other.project.name == project.name && other.role == position);
            // A role that was left out must not be looked for at its default port, where a real one may run.
            values.insert(
                format!("CHORGEN_PEER_{}", role.variable),
                if urls.is_empty() { "http://127.0.0.1:0".into() } else { urls },
            );
        }
        for channel in project.channels {
            let serves = |other: &Service| other.acceptors.iter().any(|acceptor| acceptor.accept.channel == channel.name);
            values.insert(
                format!("CHORGEN_CHANNEL_{}", channel.variable),
                urls(&|other| other.project.name != project.name && serves(other)),
            );
        }
        let own =
            self.settings.iter().filter(|(role, ..)| role.as_ref().is_none_or(|role| role == project.roles[service.role].name));
        values.extend(own.map(|(_, variable, value)| (variable.clone(), value.clone())));
        values
    }
}

impl System {
    /// Starts these roles with default settings.
    pub async fn start(services: impl IntoIterator<Item = Service>) -> Result<System, Error> {
        services.into_iter().fold(System::builder(), Builder::service).start().await
    }

    /// For a system that needs settings.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Calls an entry with its arguments as an object, and gives its result.
    pub async fn call(&self, entry: &str, arguments: Value) -> Result<Value, Error> {
        Ok(self.ask(entry, |client, url| post_json(client, &format!("{url}/{entry}"), arguments.to_string())).await?.1)
    }

    /// Calls an entry, and returns as soon as the call is accepted.
    pub async fn begin(&self, entry: &str, arguments: Value) -> Result<Call, Error> {
        let post = |client: &_, url: &str| {
            post_json(client, &format!("{url}/{entry}"), arguments.to_string()).header("prefer", "respond-async")
        };
        let (_, accepted) = self.ask(entry, post).await?;
        Ok(Call { entry: entry.into(), location: accepted["location"].as_str().unwrap_or_default().into() })
    }

    /// Waits for the result of a call that has begun.
    pub async fn outcome(&self, call: &Call) -> Result<Value, Error> {
        loop {
            match self.ask(&call.entry, |client, url| client.get(format!("{url}{}", call.location))).await? {
                (202, _) => tokio::time::sleep(Duration::from_millis(10)).await,
                (_, result) => return Ok(result),
            }
        }
    }

    /// Asks the first replica that has the route.
    async fn ask(
        &self,
        route: &str,
        prepare: impl FnOnce(&reqwest::Client, &str) -> reqwest::RequestBuilder,
    ) -> Result<(u16, Value), Error> {
        let member = self.members.iter().find(|member| member.routes.contains(&route));
        let member = member.ok_or_else(|| Error::unanswered(format!("no running role has the route `{route}`")))?;
        let reply = member.client.send(usize::MAX, |client| {
            member.token.iter().fold(prepare(client, &member.url), |request, token| request.bearer_auth(token.reveal()))
        });
        let reply = reply.await.map_err(|unanswered| Error::unanswered(unanswered.reason))?;
        let (status, body) = (reply.status.as_u16(), crate::json::parse::<crate::value::Json>(&reply.body).unwrap_or_default().0);
        if reply.status.is_success() { Ok((status, body)) } else { Err(Error { status, problem: body }) }
    }

    /// Ends the role's first replica at once, as `kill -9` would. Its journal stays.
    ///
    /// # Panics
    ///
    /// If the role is not running.
    pub async fn crash(&mut self, role: &str) {
        let position = self.members.iter().position(|member| member.role == role);
        let Member { replica, place, .. } =
            self.members.remove(position.unwrap_or_else(|| panic!("no role `{role}` is running")));
        let server = Arc::downgrade(&replica.server);
        #[cfg(feature = "durable")]
        let journal = replica.server.durable.as_ref().map(|durable| Arc::downgrade(&durable.keeper.journal));
        drop(replica);
        // Its tasks let go of the port and the journal at their next turn.
        for _ in 0..2000 {
            let is_gone = server.strong_count() == 0;
            #[cfg(feature = "durable")]
            let is_gone = is_gone && journal.as_ref().is_none_or(|journal| journal.strong_count() == 0);
            tokio::time::sleep(Duration::from_millis(1)).await;
            if is_gone {
                break;
            }
        }
        self.crashed.push(place);
    }

    /// Starts a role that has crashed again, on its port and with its journal. The service may be another version.
    pub async fn restart(&mut self, service: Service) -> Result<(), Error> {
        let position = self.crashed.iter().position(|place| place.role == role_of(&service));
        let place =
            self.crashed.remove(position.ok_or_else(|| Error::unanswered(format!("`{}` has not crashed", role_of(&service).1)))?);
        let listener = bind(place.address).map_err(Error::unanswered)?;
        self.members.insert(0, Member::start(service, place, listener).await.map_err(Error::unanswered)?);
        Ok(())
    }

    /// Posts to an input. A test seldom knows when the value is claimed, so this repeats a 404 for five seconds.
    pub async fn input(&self, input: &str, body: Value) -> Result<(), Error> {
        let given_up = tokio::time::Instant::now() + Duration::from_secs(5);
        loop {
            match self.call(input, body.clone()).await {
                Err(error) if error.status == 404 && tokio::time::Instant::now() < given_up => {}
                outcome => return outcome.map(drop),
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    /// The URL of the role's first replica, without a slash at its end.
    ///
    /// # Panics
    ///
    /// If the role is not running.
    pub fn url(&self, role: &str) -> String {
        self.urls(role).into_iter().next().unwrap_or_else(|| panic!("no role `{role}` is running"))
    }

    /// The URLs of all the role's replicas.
    pub fn urls(&self, role: &str) -> Vec<String> {
        self.members.iter().filter(|member| member.role == role).map(|member| member.url.clone()).collect()
    }

    /// Answers a request at the first role, without a socket. It is for fuzzing.
    #[doc(hidden)]
    pub async fn answer(&self, request: http::Request<Vec<u8>>) -> http::Response<bytes::Bytes> {
        self.members[0].replica.server.answer_any(request.map(axum::body::Body::from)).await
    }

    /// Drains every role, as SIGTERM would.
    pub async fn stop(self) {
        futures_util::future::join_all(self.members.iter().map(|member| member.replica.drain())).await;
    }
}

//! Where channels are served, and which addresses from outside may be contacted.

use super::CHANNELS;
use super::forms::{Address, Delegation};
use super::monitor::Monitor;
use crate::description::{Party, Project, Protocol};
use crate::http::answer::Problem;
use crate::json::{self, Invalid, excerpt};
use crate::process::Channel;
use crate::settings::{Secret, Settings};
use http::StatusCode;
use std::collections::HashSet;
use std::sync::atomic::AtomicUsize;
use url::Url;

/// A URL that takes requests for sessions.
#[derive(Clone)]
pub(super) struct Server {
    pub url: String,
    pub bearer: Option<Secret>,
    /// Whether the settings name it. Then the party URLs in its answers are trusted.
    pub configured: bool,
}

pub(super) struct Listing {
    pub name: &'static str,
    variable: &'static str,
    pub servers: Vec<Server>,
    /// Whether a party that one `accept` lacks may be found at one of the servers.
    pub shared: bool,
    /// The server to ask first. It moves on only while single servers play all parties, that is, among replicas.
    pub turn: AtomicUsize,
}

pub(super) struct Directory {
    listings: Vec<Listing>,
    hosts: HashSet<String>,
}

fn host(url: &str) -> Option<String> {
    let url = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"))?;
    url.host_str().filter(|_| url.username().is_empty() && url.password().is_none()).map(str::to_owned)
}

impl Directory {
    pub(super) fn new(project: &Project, settings: &Settings) -> Directory {
        let mut listings = Vec::new();
        for (channel, given) in project.channels.iter().zip(&settings.channels) {
            let foreign = given.urls.iter().map(|url| (url, &given.bearer));
            let own = channel.served_by.iter().flat_map(|&role| &settings.peers[role]).map(|url| (url, &settings.api_token));
            let mut servers: Vec<Server> = Vec::new();
            for (base, bearer) in foreign.chain(own) {
                let path = format!("{CHANNELS}{}", channel.name);
                let url = if base.contains(CHANNELS) { base.clone() } else { format!("{base}{path}") };
                if servers.iter().all(|server| server.url != url) {
                    servers.push(Server { url, bearer: bearer.clone(), configured: true });
                }
            }
            if !servers.is_empty() {
                Channel::publish(channel.name, servers.iter().map(|server| &*server.url).collect::<Vec<_>>().join(","));
            }
            let shared = !given.urls.is_empty() || channel.served_by.len() > 1;
            listings.push(Listing { name: channel.name, variable: channel.variable, servers, shared, turn: AtomicUsize::new(0) });
        }
        let configured = settings.peers.iter().chain(settings.channels.iter().map(|channel| &channel.urls)).flatten();
        // The manifest's hosts go through the same parser, so that both sides of a comparison are in one form.
        let listed = project.hosts.iter().map(|name| format!("http://{name}"));
        Directory { listings, hosts: configured.cloned().chain(listed).filter_map(|url| host(&url)).collect() }
    }

    pub(super) fn listing(&self, name: &str) -> Option<&Listing> {
        self.listings.iter().find(|listing| listing.name == name)
    }

    /// Checks an address that came from outside.
    pub(super) fn permit(&self, url: &str) -> Result<(), Problem> {
        let reason = match host(url) {
            Some(host) if self.hosts.contains(&host) => return Ok(()),
            Some(host) => format!("the host `{}` is not that of a peer or a channel, nor in `security.hosts`", excerpt(&host)),
            None => "an address must be an http or https URL without a user".into(),
        };
        Err(Problem::new(StatusCode::FORBIDDEN, reason))
    }

    /// The servers that a channel value stands for.
    pub(super) fn servers(&self, channel: &Channel) -> Result<Vec<Server>, String> {
        if let Some(Listing { name, variable, servers, .. }) = self.listing(channel.as_str()) {
            let unset = || format!("channel `{name}` has no URL: set CHORGEN_CHANNEL_{variable}, or `channels.{name}.urls`");
            return Some(servers.clone()).filter(|servers| !servers.is_empty()).ok_or_else(unset);
        }
        channel.as_str().split(',').map(|url| self.server(url.trim())).collect()
    }

    fn server(&self, url: &str) -> Result<Server, String> {
        if let Some(server) = self.listings.iter().flat_map(|listing| &listing.servers).find(|server| server.url == url) {
            return Ok(server.clone());
        }
        // Only a channel's route is ever posted to, so a value from outside cannot aim a request at a peer's entry.
        let names_a_channel = |url: Url| url.path().rsplit_once(CHANNELS).is_some_and(|(_, name)| !name.contains(['/', '.']));
        if !Url::parse(url).is_ok_and(names_a_channel) {
            return Err(format!("`{}` is neither a channel's name nor a URL that ends in {CHANNELS}NAME", excerpt(url)));
        }
        self.permit(url).map_err(|problem| problem.detail)?;
        Ok(Server { url: url.to_owned(), bearer: None, configured: false })
    }

    /// Reads the value that delegates `party`, and gives the address of each other party that it still talks to.
    pub(super) fn delegation(
        &self,
        protocol: &'static Protocol,
        party: Party,
        text: &[u8],
    ) -> Result<Vec<Option<Address>>, Problem> {
        let mut given: Delegation = json::parse(text).map_err(|invalid| invalid.inside("value"))?;
        if given.fingerprint.is_some_and(|fingerprint| fingerprint != protocol.fingerprint) {
            return Err(Invalid::new("value.fingerprint", format!("is not that of `{}`", protocol.name)).into());
        }
        let address = |(other, name): (Party, &&str)| {
            if other == party || Monitor::new(protocol, &[(party, other)]).finished() {
                return Ok(None);
            }
            let place = given.parties.remove(*name).ok_or_else(|| Invalid::new(format!("value.parties.{name}"), "is missing"))?;
            let address = Address::from(place);
            self.permit(&address.url).map(|()| Some(address))
        };
        protocol.parties.iter().enumerate().map(address).collect()
    }
}

//! What an operator can set: variables, and flags of the same names.

mod catalog;
mod limits;
mod secret;
#[cfg(test)]
mod tests;

pub(crate) use catalog::{Command, Values, environment, help, read_flags, unknown_variables};
pub(crate) use secret::{Secret, unguessable};

pub use crate::description::Limits;
use crate::description::Project;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use tracing_subscriber::filter::Targets;
use url::Url;

/// A role's settings, checked. No URL here ends in a slash.
#[derive(Debug)]
pub(crate) struct Settings {
    pub listen: SocketAddr,
    pub advertise: Option<String>,
    pub public_url: Option<String>,
    /// For each role.
    pub peers: Vec<Vec<String>>,
    /// For each channel.
    pub channels: Vec<ChannelSettings>,
    pub token: Option<Secret>,
    pub api_token: Option<Secret>,
    pub operator_token: Option<Secret>,
    pub tls: TlsFiles,
    pub store: Option<Secret>,
    #[cfg_attr(not(feature = "durable"), expect(dead_code))]
    pub data: PathBuf,
    pub otlp: Option<String>,
    pub log: Targets,
    pub log_as_json: bool,
    pub threads: Option<usize>,
    pub exit_with_stdin: bool,
    pub limits: Limits,
}

#[derive(Debug)]
pub(crate) struct ChannelSettings {
    pub urls: Vec<String>,
    pub bearer: Option<Secret>,
}

#[derive(Debug)]
#[cfg_attr(not(feature = "tls"), expect(dead_code))]
pub(crate) struct TlsFiles {
    /// The certificate chain and its key. With them the role speaks nothing but TLS.
    pub identity: Option<(String, String)>,
    pub authority: Option<String>,
}

impl Settings {
    pub(crate) fn new(project: &Project, role: usize, values: &Values) -> Result<Settings, String> {
        let given = Given(values);
        let tls = given.tls()?;
        let secure = tls.identity.is_some();
        // A role that speaks TLS has peers that do, so a link is never opened without it.
        let own = |url: String| match url.strip_prefix("http:") {
            Some(rest) if secure => format!("https:{rest}"),
            _ => url,
        };
        let mut peers = Vec::new();
        for peer in project.roles {
            let default = format!("http://127.0.0.1:{}", peer.port);
            peers.push(given.urls(&format!("PEER_{}", peer.variable), &[&default])?.into_iter().map(own).collect());
        }
        let mut channels = Vec::new();
        for channel in project.channels {
            let urls = given.urls(&format!("CHANNEL_{}", channel.variable), channel.urls)?;
            channels.push(ChannelSettings { urls, bearer: given.token(&format!("BEARER_{}", channel.variable))? });
        }
        let mut limits = project.limits;
        for key in limits::KEYS {
            given.parsed(&format!("LIMIT_{key}"), |text| limits.set(key, text))?;
        }
        let settings = Settings {
            listen: given.parsed("LISTEN", address)?.unwrap_or(([127, 0, 0, 1], project.roles[role].port).into()),
            advertise: given.parsed("ADVERTISE", base_url)?.map(own),
            public_url: given.parsed("PUBLIC_URL", public_url)?,
            peers,
            channels,
            token: given.token("TOKEN")?,
            api_token: given.token("API_TOKEN")?,
            operator_token: given.token(catalog::OPERATOR_TOKEN)?,
            tls,
            data: given.text("DATA").map_or_else(|| default_folder(project, role), PathBuf::from),
            store: given.with_feature("STORE", "store", cfg!(feature = "store"))?.map(Secret::new),
            otlp: given.with_feature("OTLP", "otlp", cfg!(feature = "otlp")).and_then(|_| given.parsed("OTLP", base_url))?,
            log: given.parsed("LOG", log_filter)?.unwrap_or_else(|| Targets::new().with_default(tracing::Level::INFO)),
            log_as_json: given.parsed("LOG_FORMAT", log_as_json)?.unwrap_or(false),
            threads: given.parsed("THREADS", threads)?,
            exit_with_stdin: given.text(catalog::EXIT_WITH_STDIN).is_some(),
            limits,
        };
        if settings.token.is_none() && !settings.listen.ip().is_loopback() {
            return Err(format!(
                "CHORGEN_LISTEN is {}, which is beyond loopback: set CHORGEN_TOKEN, so that only this deployment can open links",
                settings.listen
            ));
        }
        Ok(settings)
    }

    pub(crate) fn scheme(&self) -> &'static str {
        if self.tls.identity.is_some() { "https" } else { "http" }
    }
}

struct Given<'a>(&'a Values);

impl Given<'_> {
    /// Compose and Kubernetes pass a setting that is not made as an empty one.
    fn text(&self, name: &str) -> Option<&str> {
        self.0.get(&format!("CHORGEN_{name}")).map(|text| text.trim()).filter(|text| !text.is_empty())
    }

    fn parsed<T, E: std::fmt::Display>(&self, name: &str, parse: impl FnOnce(&str) -> Result<T, E>) -> Result<Option<T>, String> {
        self.text(name).map(parse).transpose().map_err(|reason| format!("CHORGEN_{name} {reason}"))
    }

    fn with_feature(&self, name: &str, feature: &str, built: bool) -> Result<Option<&str>, String> {
        match self.text(name) {
            Some(_) if !built => Err(format!("CHORGEN_{name} is set, but {}", missing_feature(feature))),
            text => Ok(text),
        }
    }

    fn token(&self, name: &str) -> Result<Option<Secret>, String> {
        self.parsed(name, |text| match text.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic()) {
            true => Ok(Secret::new(text)),
            false => Err("travels in a header, so it can hold only printable ASCII"),
        })
    }

    fn urls(&self, name: &str, default: &[&str]) -> Result<Vec<String>, String> {
        let listed = |text: &str| text.split(',').map(str::trim).filter(|url| !url.is_empty()).map(base_url).collect();
        match self.parsed::<Vec<_>, String>(name, listed)? {
            Some(urls) if urls.is_empty() => Err(format!("CHORGEN_{name} has no URL")),
            Some(urls) => Ok(urls),
            None => listed(&default.join(",")).map_err(|reason| format!("the manifest's value for CHORGEN_{name} {reason}")),
        }
    }

    fn tls(&self) -> Result<TlsFiles, String> {
        let file = |name| self.with_feature(name, "tls", cfg!(feature = "tls")).map(|path| path.map(str::to_owned));
        match (file("TLS_CERT")?, file("TLS_KEY")?, file("TLS_CA")?) {
            (Some(chain), Some(key), authority) => Ok(TlsFiles { identity: Some((chain, key)), authority }),
            (None, None, authority) => Ok(TlsFiles { identity: None, authority }),
            _ => Err("CHORGEN_TLS_CERT and CHORGEN_TLS_KEY go together, and only one is set".into()),
        }
    }
}

fn default_folder(project: &Project, role: usize) -> PathBuf {
    ["data", &format!("{}-{}", project.name, project.roles[role].variable.to_lowercase().replace('_', "-"))].iter().collect()
}

fn missing_feature(feature: &str) -> String {
    format!("this binary was built without the `{feature}` feature: add it to `project.features` in chorgen.toml and build again")
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let wrong = |reason| format!("must be host:port, such as 127.0.0.1:7100, and `{text}` is not: {reason}");
    // Peers default to 127.0.0.1, so `localhost` should mean that and not ::1.
    let found = text.to_socket_addrs().map_err(|error| wrong(error.to_string()))?.min_by_key(SocketAddr::is_ipv6);
    found.ok_or_else(|| wrong("the name has no address".into()))
}

/// A URL that this role only hands out, so it needs no TLS of its own for it.
fn public_url(text: &str) -> Result<String, String> {
    if text.contains('@') {
        return Err("cannot hold a user or a password".into());
    }
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    match url.filter(|url| url.query().is_none() && url.fragment().is_none()) {
        None => Err(format!("needs a URL such as http://host:7100, and `{text}` is not one")),
        Some(url) => Ok(url.as_str().trim_end_matches('/').to_owned()),
    }
}

fn base_url(text: &str) -> Result<String, String> {
    match public_url(text)? {
        url if url.starts_with("https:") && !cfg!(feature = "tls") => Err(format!("is https, but {}", missing_feature("tls"))),
        url => Ok(url),
    }
}

fn log_filter(text: &str) -> Result<Targets, String> {
    // A lone word that is not a level would be read as a target, and silence everything else.
    let lone = !text.contains(['=', ',']) && text.parse::<tracing::level_filters::LevelFilter>().is_err();
    text.parse().ok().filter(|_| !lone).ok_or(format!("must be a level or a filter, such as `warn,shop=debug`, not `{text}`"))
}

fn log_as_json(text: &str) -> Result<bool, String> {
    match text {
        "json" => Ok(true),
        "text" => Ok(false),
        _ => Err(format!("must be `text` or `json`, not `{text}`")),
    }
}

fn threads(text: &str) -> Result<usize, &'static str> {
    limits::count(text).ok().filter(|&count| count <= 1024).ok_or("must be a number from 1 to 1024")
}

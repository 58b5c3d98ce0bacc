//! Who may call: the bearer tokens, and the rule on origins.

use super::Server;
use crate::http::answer::{self, Problem, Response};
use crate::json::excerpt;
use crate::settings::Secret;
use http::header::*;
use http::request::Parts;
use http::uri::Authority;
use http::{Method, StatusCode};

/// Passes if there is no token to present.
pub(super) fn authorize(token: Option<&Secret>, headers: &HeaderMap) -> Result<(), Problem> {
    let Some(token) = token else { return Ok(()) };
    let given = headers.get(AUTHORIZATION).and_then(|value| value.as_bytes().split_at_checked("Bearer ".len()));
    let reason = match given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"Bearer ")) {
        Some((_, presented)) if token.matches(presented.trim_ascii()) => return Ok(()),
        Some(_) => "the bearer token is wrong",
        None => "this route needs `Authorization: Bearer TOKEN`",
    };
    Err(Problem::new(StatusCode::UNAUTHORIZED, reason))
}

/// The host and port by which the caller named this role.
pub(super) fn host(headers: &HeaderMap) -> Option<Authority> {
    Authority::try_from(headers.get(HOST)?.as_bytes()).ok().filter(|host| !host.as_str().contains('@'))
}

impl Server {
    /// Bodies need no content type, so without this rule any web page could post to a role on its visitor's network.
    pub(super) fn check_origin(&self, origin: &HeaderValue, headers: &HeaderMap) -> Result<(), Problem> {
        let origin = String::from_utf8_lossy(origin.as_bytes());
        let same = |other: &str| other.trim_end_matches('/').eq_ignore_ascii_case(&origin);
        let listed = self.project.origins.iter().any(|allowed| *allowed == "*" || same(allowed));
        // A foreign page can point its own name at this role, so a name counts only if the role knows it as its own.
        let own = host(headers).is_some_and(|host| {
            let literal = host.host() == "localhost" || host.host().trim_matches(['[', ']']).parse::<std::net::IpAddr>().is_ok();
            literal && same(&format!("{}://{host}", self.settings.scheme()))
        });
        if listed || own || self.settings.advertise.iter().chain(&self.settings.peers[self.role]).any(|url| same(url)) {
            return Ok(());
        }
        Err(Problem::new(StatusCode::FORBIDDEN, format!("the origin `{}` is not in `security.origins`", excerpt(&origin))))
    }
}

/// The answer to a browser that asks, for an allowed origin, whether it may make a request.
pub(super) fn preflight(request: &Parts) -> Option<Response> {
    let method = request.headers.get(ACCESS_CONTROL_REQUEST_METHOD).filter(|_| request.method == Method::OPTIONS)?;
    let mut response = answer::empty(StatusCode::NO_CONTENT);
    response.headers_mut().insert(ACCESS_CONTROL_ALLOW_METHODS, method.clone());
    if let Some(headers) = request.headers.get(ACCESS_CONTROL_REQUEST_HEADERS) {
        response.headers_mut().insert(ACCESS_CONTROL_ALLOW_HEADERS, headers.clone());
    }
    Some(response)
}

/// Lets a page of an allowed origin read the answer.
pub(super) fn share_with(origin: HeaderValue, headers: &mut HeaderMap) {
    headers.entry(ACCESS_CONTROL_ALLOW_ORIGIN).or_insert(origin);
    headers.append(
        ACCESS_CONTROL_EXPOSE_HEADERS,
        HeaderValue::from_static("location, retry-after, preference-applied, chorgen-instance"),
    );
    headers.append(VARY, HeaderValue::from_static("origin"));
}

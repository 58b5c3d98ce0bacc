//! What a text in the manifest may look like.

use crate::source::Span;
use crate::syntax::ast::Literal;
use crate::syntax::literal;
use reqwest::Url;

const NAME_BYTES: usize = 64;
const YEAR_MILLISECONDS: u64 = 365 * 86_400_000;

/// Every rule also asks for one line that is not empty.
#[derive(Clone, Copy)]
pub enum Rule {
    Line,
    ProjectName,
    DependencyName,
    Version,
    Duration,
    DurationOrZero,
    GitArgument,
    Url,
    Origin,
    Host,
    JsonPath,
    /// The name of a header or a cookie.
    Token,
}

/// Says what a project's name must look like, if `name` does not.
pub fn check_project_name(name: &str) -> Result<(), &'static str> {
    Rule::ProjectName.check(name)
}

pub fn milliseconds(text: &str) -> Option<u64> {
    match literal::number(text, Span::default()) {
        Ok(Literal::Duration(milliseconds)) => milliseconds.try_into().ok(),
        _ => None,
    }
}

fn web_url(text: &str) -> Option<Url> {
    let plain = !text.contains([' ', ',', '?', '#']) && (text.starts_with("http://") || text.starts_with("https://"));
    Url::parse(text).ok().filter(|url| plain && url.username().is_empty() && url.password().is_none())
}

impl Rule {
    /// The error says what is wanted.
    pub fn check(self, text: &str) -> Result<(), &'static str> {
        let is_line = !text.is_empty() && !text.contains(char::is_control);
        if is_line && self.allows(text) { Ok(()) } else { Err(self.wanted()) }
    }

    fn allows(self, text: &str) -> bool {
        match self {
            Rule::Line => true,
            Rule::ProjectName => {
                let is_word = |word: &str| !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric());
                text.len() <= NAME_BYTES
                    && text.starts_with(|c: char| c.is_ascii_alphabetic())
                    && text.split(['-', '_']).all(is_word)
            }
            Rule::DependencyName => {
                let continues = |c| c == '-' || unicode_ident::is_xid_continue(c);
                text != "std" && text.starts_with(|c| c == '_' || unicode_ident::is_xid_start(c)) && text.chars().all(continues)
            }
            Rule::Version => semver::Version::parse(text).is_ok(),
            Rule::Duration => milliseconds(text).is_some_and(|span| (1..=YEAR_MILLISECONDS).contains(&span)),
            Rule::DurationOrZero => milliseconds(text).is_some_and(|span| span <= YEAR_MILLISECONDS),
            Rule::GitArgument => !text.starts_with('-'),
            Rule::Url => web_url(text).is_some(),
            Rule::Origin => text == "*" || web_url(text).is_some_and(|url| url.origin().ascii_serialization() == text),
            Rule::Host => {
                let url = web_url(&format!("http://{text}")).filter(|_| !text.contains('*'));
                url.is_some_and(|url| url.host_str().is_some_and(|host| host.eq_ignore_ascii_case(text)))
            }
            Rule::JsonPath => {
                let has_index =
                    |part: &str| part.strip_suffix(']').is_some_and(|rest| rest.ends_with(|c: char| c.is_ascii_digit()));
                !text.starts_with("$.") && text.split('.').all(|part| !part.is_empty() && !has_index(part))
            }
            Rule::Token => text.chars().all(|c| c.is_ascii_alphanumeric() || "!#$%&'*+-.^_`|~".contains(c)),
        }
    }

    pub fn wanted(self) -> &'static str {
        match self {
            Rule::Line => "a string of one line that is not empty",
            Rule::ProjectName => "up to 64 ASCII letters and digits, with a letter first and single `-` or `_` between words",
            Rule::DependencyName => "a name that `use` can spell, other than `std`",
            Rule::Version => "a version such as \"1.0.0\"",
            Rule::Duration => "a duration from \"1ms\" to \"365d\": a whole number of ms, s, m, h or d, in quotes",
            Rule::DurationOrZero => "a duration from \"0s\" to \"365d\": a whole number of ms, s, m, h or d, in quotes",
            Rule::GitArgument => "a string that does not begin with `-`",
            Rule::Url => "a URL such as \"http://seller:7100\", without a user, a query or a comma",
            Rule::Origin => "\"*\", or an origin as a browser sends it, such as \"https://shop.example\", without a path",
            Rule::Host => "a host's name or address, without a scheme, a port or a wildcard",
            Rule::JsonPath => "a path with dots, such as \"data.order.id\" or \"items.0.id\", without `$.` or brackets",
            Rule::Token => "a name of ASCII letters, digits and `-`, such as \"X-Order-Id\"",
        }
    }

    /// For the JSON Schema: a regular expression that every allowed text matches.
    pub fn pattern(self) -> Option<&'static str> {
        Some(match self {
            Rule::ProjectName => "^[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*$",
            Rule::Version => r"^[0-9]+\.[0-9]+\.[0-9]+([-+].+)?$",
            Rule::Duration | Rule::DurationOrZero => "^[0-9_]+(ms|s|m|h|d)$",
            Rule::GitArgument => "^[^-]",
            Rule::Url => "^https?://[^ ,?#]+$",
            Rule::Origin => r"^(\*|https?://[^/]+)$",
            Rule::JsonPath => r"^[^.]+(\.[^.]+)*$",
            Rule::Token => "^[A-Za-z0-9!#$%&'*+.^_`|~-]+$",
            Rule::Line | Rule::DependencyName | Rule::Host => return None,
        })
    }
}

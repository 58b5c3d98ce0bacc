//! Every key of the manifest: its meaning and the values that it takes.

use super::rule::Rule;

pub enum Shape {
    Text(Rule),
    Word(&'static [&'static str]),
    /// From the first to the second, inclusive.
    Integer(i64, i64),
    Flag,
    List(&'static Shape),
    Table(&'static [Key], Needs),
    /// A table whose keys the user names.
    Map(Rule, &'static Shape),
    /// A text, or else the table.
    TextOr(Rule, &'static Shape),
}

/// Which of a table's keys must be there.
pub enum Needs {
    Nothing,
    Key(&'static str),
    ExactlyOne,
    /// All the keys of one of these sets, and no other.
    OneSet(&'static [&'static [&'static str]]),
    AnyOf(&'static [&'static str]),
}

pub struct Key {
    pub name: &'static str,
    pub shape: Shape,
    pub meaning: &'static str,
}

const fn key(name: &'static str, shape: Shape, meaning: &'static str) -> Key {
    Key { name, shape, meaning }
}

const fn table(keys: &'static [Key]) -> Shape {
    Shape::Table(keys, Needs::Nothing)
}

const TEXT: Shape = Shape::Text(Rule::Line);
const BYTES: Shape = Shape::Integer(1, u32::MAX as i64);
const COUNT: Shape = Shape::Integer(1, 1_000_000_000);
const DURATION: Shape = Shape::Text(Rule::Duration);

pub const MANIFEST: Shape = Shape::Table(
    &[
        key("project", Shape::Table(PROJECT, Needs::Key("name")), "The project itself."),
        key("dependencies", Shape::Map(Rule::DependencyName, &DEPENDENCY), "Projects whose items `use` can name."),
        key("roles", Shape::Map(Rule::Line, &table(ROLE)), "Settings for each role, by its name."),
        key("channels", Shape::Map(Rule::Line, &table(CHANNEL)), "Settings for each channel, by its name."),
        key("inputs", Shape::Map(Rule::Line, &Shape::Map(Rule::Line, &LOCATION)), "Where requests carry correlation fields."),
        key("limits", table(LIMITS), "Bounds on sizes and waits in the running services."),
        key("security", table(SECURITY), "Whom the services trust."),
        key("deploy", table(DEPLOY), "What `chorgen generate` writes to deploy/."),
    ],
    Needs::Key("project"),
);

const PROJECT: &[Key] = &[
    key("name", Shape::Text(Rule::ProjectName), "Begins the name of each crate, binary and image."),
    key("version", Shape::Text(Rule::Version), "The version of the crates and of the OpenAPI documents."),
    key("sources", Shape::List(&TEXT), "Every .chor file below these folders belongs to the project."),
    key("selections", Shape::Word(&["infer", "explicit"]), "Whether the compiler adds missing selections."),
    key("runtime", Shape::TextOr(Rule::Line, &RUNTIME), "The runtime as a Cargo dependency, in place of the copy in generated/."),
    key("features", Shape::List(&Shape::Word(&["tls", "store", "otlp"])), "The optional parts of the runtime to build."),
    key("durable", Shape::Flag, "Whether every entry and `accept` is durable, as if it had `#[durable]`."),
    key("durable_headers", Shape::List(&Shape::Text(Rule::Token)), "The request's headers that a durable instance keeps."),
];

const RUNTIME: Shape = Shape::Table(
    &[
        key("version", TEXT, "A version requirement."),
        key("path", TEXT, "A folder, relative to the manifest."),
        key("git", TEXT, "A repository's URL."),
        key("rev", TEXT, "A commit of that repository."),
        key("tag", TEXT, "A tag of that repository."),
        key("branch", TEXT, "A branch of that repository."),
        key("registry", TEXT, "A registry that Cargo knows."),
        key("package", TEXT, "The package's name, if it has been renamed."),
        key("features", Shape::List(&TEXT), "Cargo features to turn on."),
        key("default-features", Shape::Flag, "Whether the default features are on."),
    ],
    Needs::AnyOf(&["version", "path", "git"]),
);

const DEPENDENCY: Shape = Shape::Table(
    &[
        key("path", TEXT, "The project's folder: relative to the manifest, or with `git` to the repository."),
        key("git", Shape::Text(Rule::GitArgument), "A repository's URL."),
        key("rev", Shape::Text(Rule::GitArgument), "A commit, tag or branch of that repository."),
    ],
    Needs::OneSet(&[&["path"], &["git", "rev"], &["git", "rev", "path"]]),
);

const ROLE: &[Key] = &[
    key(
        "port",
        Shape::Integer(1, 65535),
        "The port to listen on. By default it follows from the project's and the role's names.",
    ),
    key("replicas", Shape::Integer(1, 1000), "How many copies a deployment runs."),
];

const CHANNEL: &[Key] = &[key("urls", Shape::List(&Shape::Text(Rule::Url)), "Where the `extern` side is served.")];

const LOCATION: Shape = Shape::Table(
    &[
        key("json", Shape::Text(Rule::JsonPath), "A path into the body, with dots."),
        key("header", Shape::Text(Rule::Token), "A header's name."),
        key("cookie", Shape::Text(Rule::Token), "A cookie's name."),
        key("query", TEXT, "A query parameter's name."),
    ],
    Needs::ExactlyOne,
);

const LIMITS: &[Key] = &[
    key("body_bytes", BYTES, "The size of a request's body."),
    key("message_bytes", BYTES, "The size of one message between processes."),
    key("json_depth", Shape::Integer(1, 100_000), "The nesting of JSON from outside."),
    key("instances", COUNT, "Live instances in one replica."),
    key("processes", COUNT, "Live processes in one replica."),
    key("queue_bytes", BYTES, "What may wait in one queue."),
    key("early_bytes", BYTES, "What may wait in one replica for processes that have not started."),
    key("call_depth", COUNT, "The nesting of procedure calls."),
    key("connections", COUNT, "Open connections to one replica."),
    key("peer_timeout", DURATION, "How long a peer may be silent or out of reach."),
    key("deadline", DURATION, "How long an instance may run."),
    key("idle_timeout", DURATION, "How long a connection may be idle."),
    key("body_timeout", DURATION, "How long a request's body may take to arrive."),
    key("session_timeout", DURATION, "How long outsiders may leave an unfinished session alone."),
    key("grace", Shape::Text(Rule::DurationOrZero), "How long running instances may go on after a signal to stop."),
    key("retention", DURATION, "How long a durable instance's outcome and idempotency key last after its end."),
    key("stored_bytes", Shape::Integer(1, i64::MAX), "The size of a journal at which it takes no new instance."),
];

const SECURITY: &[Key] = &[
    key("origins", Shape::List(&Shape::Text(Rule::Origin)), "The foreign origins from which a browser may call. `*` allows all."),
    key("hosts", Shape::List(&Shape::Text(Rule::Host)), "Further hosts that may be contacted at an outsider's word."),
];

const DEPLOY: &[Key] =
    &[key("targets", Shape::List(&Shape::Word(&["compose", "kubernetes", "systemd"])), "The kinds of deployment files.")];

//! Why services could not be built, started or called.

use std::io;
use std::process::ExitStatus;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot run cargo: {0}. Install Rust from https://rustup.rs")]
    NoCargo(io::Error),
    #[error("cargo could not build the services")]
    Build,
    #[error("cargo built no binary named `{0}`")]
    NoBinary(String),
    #[error("cannot {0}: {1}")]
    Io(String, io::Error),
    #[error(
        "`{role}` cannot listen on port {port}: {cause}. Stop what uses it, or set `port` under [roles.{role}] in chorgen.toml"
    )]
    Port { role: String, port: u16, cause: io::Error },
    #[error("`{role}` stopped by itself ({status})")]
    Exited { role: String, status: ExitStatus },
    #[error("`{role}` was not ready within {seconds} s")]
    NotReady { role: String, seconds: u64 },
    #[error("`chorgen run` speaks plain HTTP on loopback. Unset {0}, or start the binaries yourself")]
    Tls(&'static str),
    #[error("the call failed: {0}")]
    Call(String),
}

impl Error {
    /// For `map_err`.
    pub(super) fn io(action: impl Into<String>) -> impl FnOnce(io::Error) -> Error {
        move |cause| Error::Io(action.into(), cause)
    }
}

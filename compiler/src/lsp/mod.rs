//! The language server. It runs the same passes as `check`, on the editor's unsaved text.
//!
//! One thread does all the work. Changes only note the new text, and checking waits until the editor pauses or asks.

mod actions;
mod analysis;
mod completion;
mod diagnostics;
mod hover;
mod labels;
mod navigation;
mod rename;
mod requests;
mod symbols;
mod workspace;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use lsp_server::{Connection, ErrorCode, Message, Notification, Request, Response};
use lsp_types::notification::{self as note, Notification as _};
use lsp_types::request::{self, Request as _};
use lsp_types::{
    DidChangeTextDocumentParams, DidCloseTextDocumentParams, DidOpenTextDocumentParams, LogMessageParams, MessageType, Url,
};
use serde_json::{Value, json};

use requests::{Answer, Asked, Client};
use workspace::Workspace;

/// How long after the last change the diagnostics are brought up to date.
const PAUSE: Duration = Duration::from_millis(60);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the editor broke the Language Server Protocol: {0}")]
    Protocol(#[from] lsp_server::ProtocolError),
    #[error("cannot talk to the editor: {0}")]
    Io(#[from] std::io::Error),
    #[error("the editor left without a `shutdown` request")]
    Abandoned,
}

/// Serves one editor on standard input and output, until it says `exit`.
pub fn serve() -> Result<(), Error> {
    let (connection, threads) = Connection::stdio();
    let (id, parameters) = connection.initialize_start()?;
    let info = json!({ "name": "chorgen", "version": env!("CARGO_PKG_VERSION") });
    connection.initialize_finish(id, json!({ "capabilities": requests::capabilities(), "serverInfo": info }))?;
    let was_shut_down = Server::new(connection, &parameters).run();
    threads.join()?;
    if was_shut_down { Ok(()) } else { Err(Error::Abandoned) }
}

struct Server {
    connection: Connection,
    client: Client,
    workspace: Workspace,
    published: diagnostics::Published,
    /// Something has changed since the diagnostics were published.
    stale: bool,
}

impl Server {
    fn new(connection: Connection, parameters: &Value) -> Server {
        let can = |path: &str| parameters.pointer(&format!("/capabilities/{path}")).unwrap_or(&Value::Null);
        let client = Client {
            snippets: can("textDocument/completion/completionItem/snippetSupport") == true,
            markdown: can("textDocument/hover/contentFormat")
                .as_array()
                .is_some_and(|formats| formats.contains(&json!("markdown"))),
            nested_symbols: can("textDocument/documentSymbol/hierarchicalDocumentSymbolSupport") == true,
        };
        let root = parameters["rootUri"].as_str().and_then(|root| Url::parse(root).ok());
        let server = Server { connection, client, workspace: Workspace::new(root), published: Default::default(), stale: false };
        if can("workspace/didChangeWatchedFiles/dynamicRegistration") == true {
            let watchers = ["**/*.chor", "**/chorgen.toml", "**/roles/**/*.rs"].map(|glob| json!({ "globPattern": glob }));
            let registration = json!({ "id": "sources", "method": note::DidChangeWatchedFiles::METHOD, "registerOptions": { "watchers": watchers } });
            server.send(Request::new(
                0.into(),
                request::RegisterCapability::METHOD.into(),
                json!({ "registrations": [registration] }),
            ));
        }
        server
    }

    /// Returns whether the editor asked for a shutdown before it left.
    fn run(mut self) -> bool {
        let mut shut_down = false;
        loop {
            let message = match self.connection.receiver.recv_timeout(if self.stale { PAUSE } else { Duration::MAX }) {
                Ok(message) => message,
                Err(error) if error.is_timeout() => {
                    self.publish();
                    continue;
                }
                Err(_) => return shut_down,
            };
            match message {
                Message::Notification(notification) if notification.method == note::Exit::METHOD => return shut_down,
                Message::Request(request) if shut_down => {
                    self.send(Response::new_err(request.id, ErrorCode::InvalidRequest as i32, "the server has shut down".into()));
                }
                Message::Request(request) if request.method == request::Shutdown::METHOD => {
                    (shut_down, self.stale) = (true, false);
                    self.send(Response::new_ok(request.id, ()));
                }
                Message::Request(request) => {
                    // An editor that never pauses between its requests still gets its diagnostics.
                    self.publish();
                    let answer = guarded(|| requests::answer(&mut self.workspace, self.client, &request.method, request.params));
                    self.send(match answer.unwrap_or_else(|fault| Err((ErrorCode::InternalError, fault))) {
                        Ok(result) => Response::new_ok(request.id, result),
                        Err((code, message)) => Response::new_err(request.id, code as i32, message),
                    });
                }
                Message::Notification(notification) if !shut_down => self.stale |= self.take_note(notification).is_some(),
                _ => {}
            }
        }
    }

    /// If the editor has gone, the next read says so.
    fn send(&self, message: impl Into<Message>) {
        _ = self.connection.sender.send(message.into());
    }

    fn publish(&mut self) {
        if !std::mem::take(&mut self.stale) {
            return;
        }
        match guarded(|| self.published.update(&mut self.workspace)) {
            Ok(updates) => updates
                .into_iter()
                .for_each(|update| self.send(Notification::new(note::PublishDiagnostics::METHOD.into(), update))),
            Err(message) => self
                .send(Notification::new(note::LogMessage::METHOD.into(), LogMessageParams { typ: MessageType::ERROR, message })),
        }
    }

    /// Gives `None` for a notification that changes nothing.
    fn take_note(&mut self, Notification { method, params }: Notification) -> Option<()> {
        match method.as_str() {
            note::DidOpenTextDocument::METHOD => {
                let document = serde_json::from_value::<DidOpenTextDocumentParams>(params).ok()?.text_document;
                self.workspace.set(document.uri, document.text, document.version);
            }
            note::DidChangeTextDocument::METHOD => {
                let mut change: DidChangeTextDocumentParams = serde_json::from_value(params).ok()?;
                self.workspace.set(change.text_document.uri, change.content_changes.pop()?.text, change.text_document.version);
            }
            note::DidCloseTextDocument::METHOD => {
                self.workspace.close(&serde_json::from_value::<DidCloseTextDocumentParams>(params).ok()?.text_document.uri);
            }
            note::DidSaveTextDocument::METHOD | note::DidChangeWatchedFiles::METHOD => self.workspace.forget(),
            _ => return None,
        }
        Some(())
    }
}

/// A fault in a pass costs one answer, not the editor's session.
fn guarded<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work))
        .map_err(|_| "chorgen failed on this text, which is a bug; its standard error says where".into())
}

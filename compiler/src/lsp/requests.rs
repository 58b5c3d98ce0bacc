//! The requests that the server answers, and what their handlers are given.

use lsp_server::ErrorCode;
use lsp_types::request::{self, Request as _};
use lsp_types::{CodeActionKind, Position, Range, TextDocumentIdentifier, TextDocumentSyncKind};
use serde_json::{Value, json};

use super::analysis::Analysis;
use super::workspace::Workspace;
use super::{actions, completion, hover, navigation, rename, symbols};
use crate::source::Span;

/// What the editor has said that it understands.
#[derive(Clone, Copy)]
pub struct Client {
    pub snippets: bool,
    pub markdown: bool,
    pub nested_symbols: bool,
}

/// A request about a place in a source file.
pub struct Asked<'a> {
    pub client: Client,
    pub analysis: &'a Analysis,
    /// The cursor, or the selection.
    pub span: Span,
    pub parameters: Parameters,
}

/// What the requests about a document may say.
#[derive(serde::Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Parameters {
    text_document: TextDocumentIdentifier,
    #[serde(default)]
    position: Position,
    range: Option<Range>,
    #[serde(default)]
    pub new_name: String,
    context: Option<Context>,
}

#[derive(serde::Deserialize)]
#[serde(rename_all = "camelCase")]
struct Context {
    include_declaration: Option<bool>,
    only: Option<Vec<CodeActionKind>>,
}

impl Parameters {
    pub fn includes_declaration(&self) -> bool {
        self.context.as_ref().is_some_and(|context| context.include_declaration == Some(true))
    }

    /// The kinds of code action that the editor wants, unless it wants all.
    pub fn only(&self) -> Option<&[CodeActionKind]> {
        self.context.as_ref()?.only.as_deref()
    }
}

/// An answer, or a refusal that the editor shows.
pub type Answer<T> = Result<T, String>;

pub fn capabilities() -> Value {
    json!({
        "positionEncoding": "utf-16",
        "textDocumentSync": { "openClose": true, "change": TextDocumentSyncKind::FULL, "save": true },
        "hoverProvider": true,
        "definitionProvider": true,
        "referencesProvider": true,
        "documentHighlightProvider": true,
        "renameProvider": { "prepareProvider": true },
        "documentSymbolProvider": true,
        "workspaceSymbolProvider": true,
        "completionProvider": { "triggerCharacters": [".", "[", ":"] },
        "documentFormattingProvider": true,
        "codeActionProvider": { "codeActionKinds": actions::KINDS },
    })
}

pub fn answer(workspace: &mut Workspace, client: Client, method: &str, parameters: Value) -> Result<Value, (ErrorCode, String)> {
    let handler: fn(&Asked) -> Answer<Value> = match method {
        request::WorkspaceSymbolRequest::METHOD => {
            return Ok(json!(symbols::search(&workspace.all(), parameters["query"].as_str().unwrap_or_default())));
        }
        request::HoverRequest::METHOD => |asked| Ok(json!(hover::hover(asked))),
        request::GotoDefinition::METHOD => |asked| Ok(json!(navigation::definition(asked))),
        request::References::METHOD => |asked| Ok(json!(navigation::references(asked))),
        request::DocumentHighlightRequest::METHOD => |asked| Ok(json!(navigation::highlights(asked))),
        request::PrepareRenameRequest::METHOD => |asked| Ok(json!(rename::prepare(asked)?)),
        request::Rename::METHOD => |asked| Ok(json!(rename::rename(asked)?)),
        request::DocumentSymbolRequest::METHOD => |asked| Ok(json!(symbols::outline(asked))),
        request::Completion::METHOD => |asked| Ok(json!(completion::complete(asked))),
        request::Formatting::METHOD => |asked| Ok(json!(actions::format(asked))),
        request::CodeActionRequest::METHOD => |asked| Ok(json!(actions::actions(asked))),
        _ => return Err((ErrorCode::MethodNotFound, format!("there is no request `{method}`"))),
    };
    let parameters: Parameters =
        serde_json::from_value(parameters).map_err(|error| (ErrorCode::InvalidParams, error.to_string()))?;
    let Some((analysis, file)) = workspace.source(&parameters.text_document.uri) else { return Ok(Value::Null) };
    let Range { start, end } = parameters.range.unwrap_or(Range::new(parameters.position, parameters.position));
    let span = Span { file, start: analysis.offset(file, start), end: analysis.offset(file, end) };
    handler(&Asked { client, analysis: &analysis, span, parameters }).map_err(|refusal| (ErrorCode::RequestFailed, refusal))
}

//! An editor that talks to the `chorgen lsp` binary.

use crate::support::Folder;
use lsp_server::{Message, Notification, Request};
use lsp_types::{Position, Range, TextEdit, Url};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::io::BufReader;
use std::process::{Child, ChildStdout, Stdio};

pub struct Editor {
    pub folder: Folder,
    server: Child,
    output: BufReader<ChildStdout>,
    texts: BTreeMap<String, String>,
    diagnostics: BTreeMap<Url, Vec<lsp_types::Diagnostic>>,
}

impl Editor {
    pub fn start(files: &[(&str, &str)]) -> Editor {
        let folder = Folder::with(files);
        let mut server = folder.command(&["lsp"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(server.stdout.take().unwrap());
        let texts = files.iter().map(|(path, text)| (path.to_string(), text.to_string())).collect();
        let mut editor = Editor { folder, server, output, texts, diagnostics: BTreeMap::new() };
        let can = json!({
            "completion": { "completionItem": { "snippetSupport": true } },
            "documentSymbol": { "hierarchicalDocumentSymbolSupport": true },
        });
        editor.request("initialize", json!({ "capabilities": { "textDocument": can }, "rootUri": editor.uri("") })).unwrap();
        editor.notify("initialized", json!({}));
        editor
    }

    /// An editor with the lone, unsaved file `main.chor`.
    pub fn with(text: &str) -> Editor {
        let mut editor = Editor::start(&[]);
        editor.write("main.chor", text);
        editor
    }

    pub fn uri(&self, path: &str) -> Url {
        Url::parse(path).unwrap_or_else(|_| Url::from_file_path(self.folder.path(path)).unwrap())
    }

    pub fn notify(&mut self, method: &str, parameters: Value) {
        Message::from(Notification::new(method.into(), parameters)).write(self.server.stdin.as_mut().unwrap()).unwrap();
    }

    pub fn request(&mut self, method: &str, parameters: Value) -> Result<Value, String> {
        Message::from(Request::new(1.into(), method.into(), parameters)).write(self.server.stdin.as_mut().unwrap()).unwrap();
        loop {
            if let Message::Response(response) = self.receive() {
                return response.response_result.map_err(|error| error.message);
            }
        }
    }

    pub fn receive(&mut self) -> Message {
        let message = Message::read(&mut self.output).unwrap().expect("the server has ended");
        if let Message::Notification(notification) = &message {
            let published: lsp_types::PublishDiagnosticsParams = serde_json::from_value(notification.params.clone()).unwrap();
            self.diagnostics.insert(published.uri, published.diagnostics);
        }
        message
    }

    /// Opens or changes a document, without saving it.
    pub fn write(&mut self, path: &str, text: &str) {
        let document = json!({ "uri": self.uri(path), "languageId": "chor", "version": 1, "text": text });
        match self.texts.insert(path.into(), text.into()) {
            None => self.notify("textDocument/didOpen", json!({ "textDocument": document })),
            Some(_) => {
                self.notify("textDocument/didChange", json!({ "textDocument": document, "contentChanges": [{ "text": text }] }))
            }
        }
    }

    pub fn open(&mut self, path: &str) {
        let text = self.texts.remove(path).unwrap();
        self.write(path, &text);
    }

    /// Each diagnostic's code, and the text that it underlines.
    pub fn diagnostics(&mut self, path: &str) -> Vec<String> {
        self.request("workspace/symbol", json!({ "query": "" })).unwrap();
        let found = self.diagnostics.get(&self.uri(path)).into_iter().flatten();
        found
            .map(|found| {
                format!("{} {}", json!(found.code).as_str().unwrap(), &self.texts[path][bytes(&self.texts[path], found.range)])
            })
            .collect()
    }

    /// A request at the `|` of `around`, whose other text occurs in the file.
    pub fn ask(&mut self, method: &str, path: &str, around: &str, parameters: Value) -> Result<Value, String> {
        let text = &self.texts[path];
        let before = &text[..text.find(&around.replacen('|', "", 1)).expect(around) + around.find('|').unwrap()];
        self.ask_after(method, path, before.to_owned(), parameters)
    }

    /// A request at the end of `before`, with which the file begins.
    pub fn ask_after(&mut self, method: &str, path: &str, before: String, mut parameters: Value) -> Result<Value, String> {
        let column = before.rsplit('\n').next().unwrap().encode_utf16().count();
        let position = json!({ "line": before.matches('\n').count(), "character": column });
        parameters["textDocument"] = json!({ "uri": self.uri(path) });
        if method == "codeAction" {
            parameters["range"] = json!({ "start": position, "end": position });
        } else {
            parameters["position"] = position;
        }
        self.request(&format!("textDocument/{method}"), parameters)
    }

    fn path(&self, uri: &str) -> &str {
        self.texts.keys().find(|path| self.uri(path).as_str() == uri).expect(uri)
    }

    /// Each location as `path:line text`.
    pub fn places(&self, locations: &Value) -> Vec<String> {
        let place = |location: &Value| {
            let (path, range): (_, Range) =
                (self.path(location["uri"].as_str().unwrap()), serde_json::from_value(location["range"].clone()).unwrap());
            format!("{path}:{} {}", range.start.line + 1, &self.texts[path][bytes(&self.texts[path], range)])
        };
        locations.as_array().unwrap().iter().map(place).collect()
    }

    pub fn edited(&self, path: &str, edits: &Value) -> String {
        let mut text = self.texts[path].clone();
        for edit in serde_json::from_value::<Vec<TextEdit>>(edits.clone()).unwrap().iter().rev() {
            text.replace_range(bytes(&self.texts[path], edit.range), &edit.new_text);
        }
        text
    }

    /// The new text of each file that a workspace edit changes.
    pub fn changed(&self, edit: &Value) -> BTreeMap<&str, String> {
        edit["changes"]
            .as_object()
            .unwrap()
            .iter()
            .map(|(uri, edits)| (self.path(uri), self.edited(self.path(uri), edits)))
            .collect()
    }

    pub fn exit(&mut self) -> Option<i32> {
        self.notify("exit", Value::Null);
        self.server.wait().unwrap().code()
    }
}

impl Drop for Editor {
    fn drop(&mut self) {
        _ = self.server.kill();
        _ = self.server.wait();
    }
}

fn bytes(text: &str, range: Range) -> std::ops::Range<usize> {
    let offset = |position: Position| {
        let start: usize = text.split_inclusive('\n').take(position.line as usize).map(str::len).sum();
        let units: Vec<_> = text[start..].encode_utf16().take(position.character as usize).collect();
        start + String::from_utf16(&units).unwrap().len()
    };
    offset(range.start)..offset(range.end)
}

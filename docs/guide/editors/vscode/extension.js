// Starts `chorgen lsp` for choreographies and their manifests.

const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const command = vscode.workspace.getConfiguration("chorgen").get("path");
  const documentSelector = [
    { scheme: "file", language: "chor" },
    { scheme: "untitled", language: "chor" },
    { scheme: "file", pattern: "**/chorgen.toml" },
  ];
  client = new LanguageClient("chorgen", "chorgen", { command, args: ["lsp"] }, { documentSelector });
  return client.start();
};

exports.deactivate = () => client?.stop();

"""One editing session with `chorgen lsp`, under the recorded capabilities of VS Code and of Neovim."""

import asyncio
from collections.abc import AsyncIterator
from pathlib import Path

import pytest
import pytest_lsp
from lsprotocol import types
from pytest_lsp import ClientServerConfig, LanguageClient, client_capabilities
from support import CHORGEN

SOURCE = """protocol Ask(Client, Server) {
    Client -> Server: word(String);
    Server -> Client: length(Int);
}

role Front {}
role Back {}

entry ask(c: Front, word: String) -> Int {
    start k: Ask(c, new s: Back);
    c.("𝄞" + word) -> s.text;
    s.len(text) -> c.length;
    return c.length;
}
"""
SEND = "s.len(text) -> c.length;"


@pytest_lsp.fixture(  # type: ignore[untyped-decorator]
    params=["visual-studio-code", "neovim"],
    config=ClientServerConfig(server_command=[str(CHORGEN), "lsp"]),
)
async def client(request: pytest.FixtureRequest, lsp_client: LanguageClient) -> AsyncIterator[None]:
    @lsp_client.feature(types.CLIENT_REGISTER_CAPABILITY)
    def register(_: types.RegistrationParams) -> None:
        return None

    await lsp_client.initialize_session(types.InitializeParams(capabilities=client_capabilities(request.param)))
    yield
    await lsp_client.shutdown_session()


async def show(client: LanguageClient, path: Path, text: str) -> types.TextDocumentIdentifier:
    """Opens an unsaved file, and waits for its diagnostics."""
    item = types.TextDocumentItem(uri=path.as_uri(), language_id="chor", version=1, text=text)
    client.text_document_did_open(types.DidOpenTextDocumentParams(item))
    await asyncio.wait_for(client.wait_for_notification(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS), 60)
    return types.TextDocumentIdentifier(item.uri)


def span(line: int, start: int, end: int) -> types.Range:
    return types.Range(types.Position(line, start), types.Position(line, end))


@pytest.mark.asyncio
async def test_a_misspelt_name_is_underlined_and_mended(client: LanguageClient, tmp_path: Path) -> None:
    document = await show(client, tmp_path / "main.chor", SOURCE.replace("+ word", "+ wrod"))
    [diagnostic] = client.diagnostics[document.uri]
    assert (diagnostic.code, diagnostic.range) == ("unknown-variable", span(10, 14, 18))
    context = types.CodeActionContext([diagnostic])
    actions = await client.text_document_code_action_async(types.CodeActionParams(document, diagnostic.range, context))
    assert [action.title for action in actions or []] == ["Change to `word`"]


@pytest.mark.asyncio
async def test_a_name_is_described_found_and_renamed(client: LanguageClient, tmp_path: Path) -> None:
    document = await show(client, tmp_path / "main.chor", SOURCE)
    at, declared, used = types.Position(11, 11), span(10, 25, 29), span(11, 10, 14)
    hover = await client.text_document_hover_async(types.HoverParams(document, at))
    assert hover and isinstance(hover.contents, types.MarkupContent)
    assert all(part in hover.contents.value for part in ["text: String", "Lives at `s`", "Server -> Client: length(Int);"])
    definition = await client.text_document_definition_async(types.DefinitionParams(document, at))
    assert definition == [types.Location(document.uri, declared)]
    references = await client.text_document_references_async(types.ReferenceParams(types.ReferenceContext(False), document, at))
    assert list(references or []) == [types.Location(document.uri, used)]
    edit = await client.text_document_rename_async(types.RenameParams(document, at, "heard"))
    assert edit and edit.changes
    assert list(edit.changes[document.uri]) == [types.TextEdit(declared, "heard"), types.TextEdit(used, "heard")]
    symbols = await client.text_document_document_symbol_async(types.DocumentSymbolParams(document))
    assert [symbol.name for symbol in symbols or []] == ["Ask", "Front", "Back", "ask"]


@pytest.mark.asyncio
async def test_the_next_message_is_offered(client: LanguageClient, tmp_path: Path) -> None:
    document = await show(client, tmp_path / "main.chor", SOURCE.replace(SEND, "s"))
    offers = await client.text_document_completion_async(types.CompletionParams(document, types.Position(11, 5)))
    assert offers and not isinstance(offers, types.CompletionList)
    assert min(offers, key=lambda offer: offer.sort_text or offer.label).label == "s.length -> c.length;"


@pytest.mark.asyncio
async def test_a_file_is_formatted(client: LanguageClient, tmp_path: Path) -> None:
    document = await show(client, tmp_path / "main.chor", SOURCE.replace(") -> s.text", ")   -> s.text"))
    options = types.FormattingOptions(tab_size=4, insert_spaces=True)
    edits = await client.text_document_formatting_async(types.DocumentFormattingParams(document, options))
    assert list(edits or []) == [types.TextEdit(span(10, 20, 22), "")]

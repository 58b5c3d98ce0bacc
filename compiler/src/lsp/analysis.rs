//! One checked project, and the translation between its spans and the editor's UTF-16 positions.

use std::cell::{OnceCell, RefCell};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::PathBuf;

use lsp_types::{Location, Position, Range, TextEdit, Url, WorkspaceEdit};

use crate::assist::{self, Edit, Scope};
use crate::compile::Compilation;
use crate::model::SessionPoint;
use crate::project::Project;
use crate::source::{FileId, Span};
use crate::syntax::ast;

/// A document that was never saved has no path.
pub fn path(uri: &Url) -> Option<PathBuf> {
    uri.to_file_path().ok().filter(|_| uri.scheme() == "file")
}

/// Compiles `project`, with its labels in the index too.
pub fn compile(project: &Project) -> Compilation {
    let mut compilation = project.compile();
    compilation.index.references.extend(super::labels::references(&project.packages, &compilation.program));
    compilation
}

/// A file as the editor has it. The compiler's copy has no byte-order mark, and only `\n` between its lines.
pub struct View {
    uri: Url,
    /// The width of the mark.
    margin: u32,
    line_break: &'static str,
}

impl View {
    pub fn new(uri: Url, text: &str) -> View {
        View { uri, margin: text.starts_with('\u{feff}').into(), line_break: if text.contains("\r\n") { "\r\n" } else { "\n" } }
    }
}

pub struct Analysis {
    pub project: Project,
    pub compilation: Compilation,
    views: BTreeMap<FileId, View>,
    /// Editors ask for code actions at each move of the cursor, so these two are kept.
    sites: OnceCell<Vec<Scope>>,
    fixes: RefCell<BTreeMap<Scope, Vec<Edit>>>,
}

impl Analysis {
    pub fn new(project: Project, views: BTreeMap<FileId, View>) -> Analysis {
        Analysis { compilation: compile(&project), project, views, sites: OnceCell::new(), fixes: RefCell::default() }
    }

    pub fn text(&self, span: Span) -> &str {
        self.project.sources.text(span)
    }

    pub fn source(&self, file: FileId) -> &str {
        &self.project.sources.file(file).text
    }

    pub fn tree(&self, file: FileId) -> Option<&ast::File> {
        self.project.packages.iter().flat_map(|package| &package.files).find(|tree| tree.id == file)
    }

    /// The sources of the project itself, without its dependencies'.
    pub fn own_files(&self) -> &[ast::File] {
        &self.project.packages[0].files
    }

    pub fn own_file(&self, uri: &Url) -> Option<FileId> {
        let by_uri = self.views.iter().find(|(_, view)| view.uri == *uri).map(|(file, _)| *file);
        by_uri.or_else(|| self.project.file_at(&path(uri)?)).filter(|file| self.project.owns(*file))
    }

    /// The indexed name at `cursor`, with its declarations. A field that takes the variable of its name has two.
    pub fn name_at(&self, cursor: Span) -> Option<(Span, BTreeSet<Span>)> {
        let references = &self.compilation.index.references;
        let name = references.iter().map(|(name, _)| *name).filter(|name| name.contains(cursor)).max()?;
        Some((name, references.iter().filter(|(found, _)| *found == name).map(|(_, declaration)| *declaration).collect()))
    }

    /// Every name that stands for one of `declarations`, they themselves included.
    pub fn mentions(&self, declarations: &BTreeSet<Span>) -> BTreeSet<Span> {
        let references = self.compilation.index.references.iter();
        references
            .filter(|(_, declaration)| declarations.contains(declaration))
            .flat_map(|(name, declaration)| [*name, *declaration])
            .collect()
    }

    /// Where `chorgen fix` would write something.
    pub fn sites(&self) -> &[Scope] {
        self.sites.get_or_init(|| {
            let project = assist::lenient(&self.project);
            assist::sites(&project, &project.compile())
        })
    }

    pub fn fix(&self, scope: Scope) -> Vec<Edit> {
        let edits = || {
            assist::fix(&self.project, scope)
                .texts
                .iter()
                .map(|(file, text)| Edit::between(*file, self.source(*file), text))
                .collect()
        };
        self.fixes.borrow_mut().entry(scope).or_insert_with(edits).clone()
    }

    fn margin(&self, file: FileId, line: u32) -> u32 {
        self.views.get(&file).filter(|_| line == 0).map_or(0, |view| view.margin)
    }

    /// A position past the end of its line, or of the file, means that end.
    pub fn offset(&self, file: FileId, position: Position) -> u32 {
        let text = self.source(file);
        let start: usize = text.split_inclusive('\n').take(position.line as usize).map(str::len).sum();
        let mut units = position.character.saturating_sub(self.margin(file, position.line));
        let fits = |c: char| {
            units = units.checked_sub(c.len_utf16() as u32).filter(|_| c != '\n')?;
            Some(c.len_utf8())
        };
        (start + text[start..].chars().map_while(fits).sum::<usize>()) as u32
    }

    fn position(&self, file: FileId, at: u32) -> Position {
        let mut position =
            position(self.source(file), at, self.project.sources.line_and_column(Span { file, start: at, end: at }).0 - 1);
        position.character += self.margin(file, position.line);
        position
    }

    pub fn range(&self, span: Span) -> Range {
        Range::new(self.position(span.file, span.start), self.position(span.file, span.end))
    }

    pub fn uri(&self, file: FileId) -> Option<&Url> {
        self.views.get(&file).map(|view| &view.uri)
    }

    /// The standard library is in no file.
    pub fn location(&self, span: Span) -> Option<Location> {
        Some(Location::new(self.uri(span.file)?.clone(), self.range(span)))
    }

    pub fn text_edit(&self, edit: &Edit) -> TextEdit {
        let line_break = self.views.get(&edit.span.file).map_or("\n", |view| view.line_break);
        TextEdit::new(self.range(edit.span), edit.text.replace('\n', line_break))
    }

    pub fn workspace_edit(&self, edits: &[Edit]) -> WorkspaceEdit {
        let mut changes = HashMap::<_, Vec<_>>::new();
        for (uri, edit) in edits.iter().filter_map(|edit| Some((self.uri(edit.span.file)?, edit))) {
            changes.entry(uri.clone()).or_default().push(self.text_edit(edit));
        }
        WorkspaceEdit::new(changes)
    }
}

/// The position of the byte offset `at`, which is on `line`.
pub fn position(text: &str, at: u32, line: usize) -> Position {
    Position::new(line as u32, text[..at as usize].rsplit('\n').next().unwrap_or_default().encode_utf16().count() as u32)
}

/// Each unfinished session at `cursor`, once. A procedure is indexed as written before any of its instances.
pub fn sessions_at<'c>(project: &Project, compilation: &'c Compilation, cursor: Span) -> Vec<&'c SessionPoint> {
    let tree = project.packages[0].files.iter().find(|file| file.id == cursor.file);
    let start = tree.and_then(|tree| tree.item_at(cursor.start)?.block()).map(|block| stretch_start(block, cursor.start));
    let mut points: Vec<_> = compilation
        .index
        .sessions
        .iter()
        .filter(|point| point.span.contains(cursor) && Some(point.span.start) == start)
        .collect();
    let declared = |point: &SessionPoint| compilation.program.sessions[point.session].span;
    points.sort_by_key(|point| declared(point));
    points.dedup_by_key(|point| declared(point));
    points
}

/// The end of the statement before `at` in the innermost block around it, or else the start of that block.
fn stretch_start(block: &ast::Block, at: u32) -> u32 {
    let (done, rest) = block.statements.split_at(block.statements.partition_point(|statement| statement.span.end <= at));
    let mut inner = rest.first().into_iter().flat_map(|statement| statement.kind.blocks());
    match inner.find(|inner| inner.span.start < at && at < inner.span.end) {
        Some(inner) => stretch_start(inner, at),
        None => done.last().map_or(block.span.start, |statement| statement.span.end),
    }
}

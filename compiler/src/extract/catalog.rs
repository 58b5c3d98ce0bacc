//! What the names of a package stand for, as far as its syntax tells, and names that are still free.

use crate::format;
use crate::source::Span;
use crate::syntax::ast::*;
use crate::variants::one_of;
use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

#[derive(Default)]
pub struct Catalog<'a> {
    /// The package's own procedures.
    pub procs: HashMap<&'a str, (&'a Item, &'a Choreography)>,
    /// Those and the imported ones.
    callable: HashSet<&'a str>,
    roles: HashSet<&'a str>,
    pub inputs: HashSet<&'a str>,
    /// The items that do not parse.
    pub broken: HashSet<&'a str>,
    /// What a lone name in an expression can be, other than a variable.
    pub values: HashSet<&'a str>,
    /// The functions that can take time: `sleep`, the roles' Rust methods, and those that call one.
    slow: HashSet<String>,
    /// The functions that the package can call. Each hides any built-in one of its name.
    pub functions: HashSet<&'a str>,
    /// Whether some session changes hands, so that its members cannot be read from its `start`.
    pub moves_sessions: bool,
    /// Every word of the package, and every name made so far.
    taken: RefCell<HashSet<String>>,
    /// The words that could name a function or a procedure.
    applied: RefCell<HashSet<String>>,
    made: RefCell<HashMap<(String, Span, String), String>>,
}

pub fn all_items(package: &Package) -> impl Iterator<Item = &Item> {
    package.files.iter().flat_map(|file| &file.items)
}

pub fn block_of(item: &Item) -> Option<&Block> {
    match &item.kind {
        ItemKind::Proc(body) | ItemKind::Entry(body) | ItemKind::Endpoint(body) => Some(&body.block),
        ItemKind::Accept(accept) => Some(&accept.block),
        _ => None,
    }
}

impl<'a> Catalog<'a> {
    pub fn new(packages: &'a [Package], own: &'a Package) -> Self {
        let mut catalog = Catalog::default();
        let mut imported = HashSet::new();
        for item in all_items(own) {
            match &item.kind {
                ItemKind::Use { names, .. } => imported.extend(names.iter().map(|name| name.text.as_str())),
                ItemKind::Proc(body) => _ = catalog.procs.insert(&body.name.text, (item, body)),
                ItemKind::Error { name: Some(name) } => _ = catalog.broken.insert(&name.text),
                _ => {}
            }
            let text = format::items(std::slice::from_ref(item));
            catalog.taken.get_mut().extend(text.split(|c| !unicode_ident::is_xid_continue(c)).map(str::to_owned));
            catalog.applied.get_mut().extend(applied(&text).map(str::to_owned));
        }
        catalog.applied.get_mut().extend(imported.iter().map(|name| (*name).to_owned()));
        catalog.slow = slow_functions(packages);
        let foreign = packages.iter().flat_map(all_items).map(|item| (item, false));
        for (item, is_own) in foreign.chain(all_items(own).map(|item| (item, true))) {
            catalog.note(item, &|name| is_own || imported.contains(name));
        }
        catalog
    }

    fn note(&mut self, item: &'a Item, is_visible: &dyn Fn(&str) -> bool) {
        match &item.kind {
            ItemKind::Proc(body) if is_visible(&body.name.text) => _ = self.callable.insert(&body.name.text),
            ItemKind::Function(function) if is_visible(&function.name.text) => _ = self.functions.insert(&function.name.text),
            ItemKind::Const { name, .. } | ItemKind::Channel { name, .. } | ItemKind::Struct { name, .. }
                if is_visible(&name.text) =>
            {
                self.values.insert(&name.text);
            }
            ItemKind::Input { name, .. } => _ = self.inputs.insert(&name.text),
            ItemKind::Role { name, members } if is_visible(&name.text) => {
                self.roles.insert(&name.text);
                members.iter().for_each(|member| self.note(member, &|_| true));
            }
            _ => {}
        }
        block_of(item).into_iter().for_each(|block| {
            block.each_statement(&mut |statement| {
                self.moves_sessions |= matches!(statement.kind, StatementKind::Delegate { .. } | StatementKind::Link { .. });
            });
        });
    }

    /// Whether the parameter is a process, or a list of them, that is not `extern`.
    pub fn is_own_process(&self, parameter: &Parameter) -> bool {
        match &parameter.kind {
            ParameterKind::AnyProcess | ParameterKind::List(_) => true,
            ParameterKind::Typed(LocatedType { ty: Type { kind: TypeKind::Named(name, _), .. }, at: None }) => {
                self.roles.contains(name.text.as_str())
            }
            _ => false,
        }
    }

    pub fn is_process(&self, parameter: &Parameter) -> bool {
        matches!(parameter.kind, ParameterKind::Extern) || self.is_own_process(parameter)
    }

    /// The call of a procedure that a statement makes, with the variables that take its results.
    pub fn call(&self, kind: &StatementKind) -> Option<(Call, Vec<Place>)> {
        match kind {
            StatementKind::Call { bindings, call, .. } => Some((call.clone(), bindings.clone())),
            StatementKind::TailCall(call) => Some((call.clone(), Vec::new())),
            StatementKind::Assign { place, value, .. } => {
                let call = value.as_call().filter(|call| self.callable.contains(call.name.text.as_str()))?;
                Some((call, vec![place.clone()]))
            }
            one_of!(StatementKind: Send | Select | SelectWith | Evaluate | Hole | If | Match | Either | While | Loop
                | ForValues | ForProcesses | Break | Continue | Return | Spawn | Introduce | Start | Delegate | Branch
                | Frame | TrySend | TrySelect | TryReceive | Serve | Clone | Kill | Link | Correlate | Undo | Error) => None,
        }
    }

    /// Turns an assignment that calls a procedure into a `Call`.
    pub fn expose_call(&self, kind: &mut StatementKind) {
        if let (StatementKind::Assign { .. }, Some((call, bindings))) = (&*kind, self.call(kind)) {
            *kind = StatementKind::Call { bindings, call, fillings: Vec::new() };
        }
    }

    /// The package's procedures that `roots` call, directly or not.
    pub fn reached<'b>(&self, roots: impl IntoIterator<Item = &'b Block>) -> HashSet<&'a str>
    where
        'a: 'b,
    {
        let (mut reached, mut waiting): (_, Vec<&Block>) = (HashSet::new(), roots.into_iter().collect());
        while let Some(block) = waiting.pop() {
            block.each_statement(&mut |statement| {
                let callee = self.call(&statement.kind).and_then(|(call, _)| self.procs.get(call.name.text.as_str()));
                waiting.extend(callee.filter(|(_, body)| reached.insert(body.name.text.as_str())).map(|(_, body)| &body.block));
            });
        }
        reached
    }

    /// Whether the statement is a call of the built-in `fail`, after which nothing happens anywhere.
    pub fn fails(&self, kind: &StatementKind) -> bool {
        let (StatementKind::Evaluate(Located { value, .. }) | StatementKind::Assign { value, .. }) = kind else { return false };
        !self.functions.contains("fail")
            && matches!(&value.kind, ExprKind::Apply(path, _) if path.len() == 1 && path[0].text == "fail")
    }

    /// Whether the statement calls a function that can take time.
    pub fn is_slow(&self, statement: &Statement) -> bool {
        applied(&format::statement(statement)).any(|name| self.slow.contains(name))
    }

    /// Whether it could show, in `roots` or in what they call, at what time a message is sent.
    pub fn minds_time(&self, roots: &[&Block]) -> bool {
        let called = self.reached(roots.iter().copied()).into_iter().map(|name| &self.procs[name].1.block);
        let mut minds = false;
        for block in called.chain(roots.iter().copied()) {
            block.each_statement(&mut |statement| {
                let is_foreign = self.call(&statement.kind).is_some_and(|(call, _)| !self.procs.contains_key(&*call.name.text));
                minds = minds
                    || is_foreign
                    || self.is_slow(statement)
                    || matches!(
                        statement.kind,
                        StatementKind::Send { deadline: Some(_), .. }
                            | StatementKind::TryReceive { .. }
                            | StatementKind::Correlate { .. }
                            | StatementKind::Start { via: Some(_), .. }
                    );
            });
        }
        minds
    }

    /// `stem`, with a number if a function or a procedure has that name, or a call uses it.
    pub fn fresh_procedure(&self, stem: &str) -> String {
        let name = first_free(stem, &self.applied);
        self.taken.borrow_mut().insert(name.clone());
        name
    }

    /// `stem`, with a number if the package uses that word. The same stem and place give the same name.
    pub fn fresh(&self, stem: &str, place: Span) -> Name {
        self.fresh_in(stem, place, "")
    }

    /// Like [`Self::fresh`], with another name for each `context`.
    pub fn fresh_in(&self, stem: &str, place: Span, context: &str) -> Name {
        let key = (stem.to_owned(), place, context.to_owned());
        let text = self.made.borrow_mut().entry(key).or_insert_with(|| first_free(stem, &self.taken)).clone();
        Name { text, span: Span { end: place.start, ..place } }
    }
}

/// The words of `text` that could name a function or a procedure.
fn applied(text: &str) -> impl Iterator<Item = &str> {
    text.split_inclusive(|c| !unicode_ident::is_xid_continue(c)).filter_map(|piece| piece.strip_suffix(['(', '<']))
}

fn slow_functions(packages: &[Package]) -> HashSet<String> {
    let with_members = packages.iter().flat_map(all_items).flat_map(|item| match &item.kind {
        ItemKind::Role { members, .. } => members.as_slice(),
        _ => std::slice::from_ref(item),
    });
    let (mut callers, mut waiting) = (HashMap::<String, Vec<&str>>::new(), vec!["sleep"]);
    for item in with_members {
        let ItemKind::Function(function) = &item.kind else { continue };
        waiting.extend(function.body.is_none().then_some(function.name.text.as_str()));
        for callee in applied(&format::items(std::slice::from_ref(item))) {
            callers.entry(callee.to_owned()).or_default().push(&function.name.text);
        }
    }
    let mut slow = HashSet::new();
    while let Some(name) = waiting.pop() {
        waiting.extend(callers.remove(name).unwrap_or_default());
        slow.insert(name.to_owned());
    }
    slow
}

fn first_free(stem: &str, taken: &RefCell<HashSet<String>>) -> String {
    let mut names = std::iter::once(stem.to_owned()).chain((2..).map(|number| format!("{stem}_{number}")));
    names.find(|name| taken.borrow_mut().insert(name.clone())).unwrap_or_default()
}

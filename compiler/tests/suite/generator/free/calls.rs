//! Calls, each with a procedure that is written for it or was written before.

use super::protocols::Step;
use super::scope::{Frame, Kind, Scope, Session};
use super::statements::Site;
use super::{Topic, Writer};

/// A procedure that takes only single processes and a value, so that any call fits it.
#[derive(Clone)]
pub struct Signature {
    name: String,
    processes: usize,
    has_result: bool,
}

/// A call and its procedure while they are written.
#[derive(Default)]
struct Call {
    /// Each parameter's name and its declaration, with the argument.
    parameters: Vec<(String, String, String)>,
    callee: Scope,
}

impl Call {
    fn add(&mut self, name: &str, declaration: impl AsRef<str>, argument: impl Into<String>) {
        self.parameters.push((name.to_owned(), declaration.as_ref().replace('$', name), argument.into()));
    }

    fn process(&mut self, name: &str, kind: Kind, argument: impl Into<String>, role: &str) {
        if self.callee.kind(name).is_none() {
            let declaration = match kind {
                Kind::List => format!("$: [{role}]"),
                Kind::Extern => "extern $".into(),
                _ if role == "_" => "$".into(),
                _ => format!("$: {role}"),
            };
            self.add(name, declaration, argument);
            self.callee.processes.push((name.to_owned(), kind));
        }
    }
}

impl Writer {
    pub(super) fn hole(&mut self, _: &mut Scope) -> Option<()> {
        self.write("hole", "hole step;");
        Some(())
    }

    pub(super) fn call(&mut self, scope: &mut Scope) -> Option<()> {
        if self.chance(15) && self.call_again(scope).is_some() {
            return Some(());
        }
        let (name, first) = (self.name("proc"), self.actor(scope)?);
        let mut call =
            Call { callee: Scope { depth: scope.depth + 1, in_procedure: true, ..Scope::default() }, ..Call::default() };
        let sessions: Vec<usize> = (0..[0, 1, 1, 2, 2, 3][self.below(6)]).filter_map(|_| self.pick(&scope.growing())).collect();
        self.pass_processes(&first, &sessions, &mut call, scope);
        let processes = call.parameters.len();
        let included = self.pass_sessions(&sessions, &mut call, scope);
        self.pass_frames(&mut call, scope);
        if let Some(handle) = scope.handles.pop_if(|handle| call.callee.kind(&handle.holder).is_some()) {
            self.constructs.insert("call with a handle");
            call.add(&handle.name, format!("$: Server<{}> @ {}", handle.protocol, handle.holder), &handle.name);
            call.callee.handles.push(handle);
        }
        let whole = |(name, _, argument): &&(String, String, String)| name == argument && !scope.is_extern(name);
        let seen: Vec<String> = call.parameters[..processes].iter().filter(whole).map(|(name, ..)| name.clone()).collect();
        let at = self.pick(&seen)?;
        let value = self.value(&at, Site::Argument, scope);
        call.add("v", format!("$: Int @ {at}"), format!("{at}.{value}"));
        call.callee.variables.push((at.clone(), "v"));
        let has_list =
            call.parameters.iter().any(|(_, declaration, argument)| declaration.contains('[') || argument.starts_with("head("));
        call.callee.result = (self.chance(40) && (!has_list || self.slip())).then(|| first.clone());

        let is_endless = self.has(Topic::Endless) && self.chance(60);
        let has_hole = self.procedure(&name, &first, is_endless, &mut call);
        if call.parameters.len() == processes + 1 && seen.len() == processes && !has_list && at == first {
            self.signatures.push(Signature { name: name.clone(), processes, has_result: call.callee.result.is_some() });
        }
        let arguments: Vec<_> = call.parameters.iter().map(|(.., argument)| argument.as_str()).collect();
        let binding = call.callee.result.as_ref().map_or(String::new(), |at| format!("{at}.x = "));
        let text = format!("{binding}{name}({})", arguments.join(", "));
        if has_hole && self.chance(90) {
            self.filling(&text, &seen, scope);
        } else {
            self.write("call", text + ";");
        }
        call.callee.result.iter().for_each(|at| self.digest(at, scope));
        // Who holds a party after the call is a guess.
        for ((position, parties), inner) in included.iter().zip(&call.callee.sessions).filter(|_| self.chance(50)) {
            parties.iter().zip(&inner.holders).for_each(|(party, holder)| {
                scope.kind(holder).is_some().then(|| scope.sessions[*position].holders[*party] = holder.clone());
            });
        }
        if is_endless && self.chance(80) {
            scope.processes.retain(|(name, kind)| *kind != Kind::Single || !seen.contains(name));
        } else {
            included.iter().for_each(|(session, _)| self.chat(*session, scope));
        }
        Some(())
    }

    fn call_again(&mut self, scope: &mut Scope) -> Option<()> {
        let (signature, mut actors) = (self.pick(&self.signatures.clone())?, scope.actors());
        self.shuffle(&mut actors);
        let actors = actors.get(..signature.processes)?;
        let binding = if signature.has_result { format!("{}.x = ", actors[0]) } else { String::new() };
        self.write("second call", format!("{binding}{}({}, {}.h);", signature.name, actors.join(", "), actors[0]));
        signature.has_result.then(|| self.digest(&actors[0], scope));
        Some(())
    }

    fn pass_processes(&mut self, first: &str, sessions: &[usize], call: &mut Call, scope: &Scope) {
        let role = if self.has(Topic::Inputs) { "Node" } else { "_" };
        let mut names = vec![first.to_owned()];
        for session in sessions {
            names.extend(scope.sessions[*session].holders.iter().filter(|_| !self.chance(8)).cloned());
        }
        for frame in &scope.frames {
            names.extend(frame.ends.iter().filter(|end| scope.actors().contains(end) && self.chance(70)).cloned());
        }
        for _ in 0..self.below(4).saturating_sub(1) {
            names.extend(self.other_actor(&names.clone(), scope));
        }
        for name in &names {
            call.process(name, if scope.is_extern(name) { Kind::Extern } else { Kind::Single }, name, role);
        }
        let mut named = scope.actors();
        named.retain(|actor| (!names.contains(actor) || self.slip()) && self.chance(70));
        if self.has(Topic::Lists) && sessions.is_empty() && !named.is_empty() && self.chance(40) {
            self.constructs.insert("list of named processes");
            self.shuffle(&mut named);
            let list = format!("[{}]", named.join(", "));
            call.process(&self.name("ns"), Kind::List, if self.chance(20) { format!("tail({list})") } else { list }, role);
        }
        for list in scope.lists() {
            if scope.member_of(&list).is_some() || !(sessions.is_empty() && self.chance(80) || self.slip()) {
                continue;
            }
            let form = self.below(if self.has(Topic::Holes) { 16 } else { 6 });
            if form < 3 {
                self.constructs.insert("head");
                call.process(&format!("{list}_head"), Kind::Single, format!("head({list})"), role);
            }
            if form > 0 {
                self.constructs.insert(if form < 4 { "tail" } else { "call with a list" });
                call.process(&list, Kind::List, if form < 4 { format!("tail({list})") } else { list.clone() }, role);
            }
        }
    }

    /// Returns each session that is passed, with those of its parties that are.
    fn pass_sessions(&mut self, sessions: &[usize], call: &mut Call, scope: &mut Scope) -> Vec<(usize, Vec<usize>)> {
        let mut included: Vec<(usize, Vec<usize>)> = Vec::new();
        for &position in sessions {
            let session = &mut scope.sessions[position];
            let parties: Vec<usize> =
                (0..session.parties).filter(|party| call.callee.kind(&session.holders[*party]).is_some()).collect();
            if parties.len() < 2 || included.iter().any(|(earlier, _)| *earlier == position) && self.chance(50) {
                continue;
            }
            let holders: Vec<String> = parties.iter().map(|party| session.holders[*party].clone()).collect();
            let (name, protocol) = (self.name("k"), self.name("Part"));
            self.constructs.insert("call with a session");
            call.add(&name, format!("$: {protocol}({})", holders.join(", ")), &session.name);
            session.steps.push(Step::Include(protocol.clone(), parties.clone()));
            call.callee.sessions.push(Session {
                name,
                protocol,
                parties: holders.len(),
                holders,
                is_open: true,
                ..Session::default()
            });
            included.push((position, parties));
        }
        included
    }

    fn pass_frames(&mut self, call: &mut Call, scope: &Scope) {
        for frame in &scope.frames {
            let inside = |end: &String| {
                let mut names = [Some(end.clone()), scope.member_of(end), Some(format!("{end}_head"))].into_iter().flatten();
                names.find(|name| call.callee.kind(name).is_some())
            };
            let ends = frame.ends.each_ref().map(inside);
            let mut passed = Frame { ends: ends.clone().map(Option::unwrap_or_default), names: [None, None], ..frame.clone() };
            for (end, ty) in ["Send", "Recv"].into_iter().enumerate() {
                if let Some((at, argument)) =
                    ends[end].as_ref().zip(frame.names[end].as_ref()).filter(|_| self.chance([90, 40][end]))
                {
                    let name = self.name("f");
                    self.constructs.insert("call with a frame");
                    call.add(&name, format!("$: {ty}{} @ {at}", if frame.has_labels { "" } else { "<Int>" }), argument);
                    passed.names[end] = Some(name);
                }
            }
            call.callee.frames.extend(passed.names.iter().any(Option::is_some).then_some(passed));
        }
    }

    /// Writes the procedure, and returns whether it has a hole.
    fn procedure(&mut self, name: &str, first: &str, endless: bool, call: &mut Call) -> bool {
        let (caller, scope) = (std::mem::take(&mut self.lines), &mut call.callee);
        for (name, kind) in std::mem::take(&mut scope.processes) {
            self.enter(&name, kind, scope);
        }
        let (parameters, list) = (Scope { processes: Vec::new(), ..scope.clone() }, scope.lists().pop());
        let (counted, by_list) = (!endless && self.chance(20), list.filter(|_| self.chance(20)));
        let again = |(own, declaration, _): &(String, String, String)| match declaration.split_once("Int @ ") {
            Some((_, at)) => format!("{at}.h"),
            None if by_list.as_ref() == Some(own) => format!("tail({own})"),
            None => own.clone(),
        };
        let mut arguments: Vec<String> = call.parameters.iter().map(again).collect();
        let size = [0, 1, 1, 1, 2, 3][self.below(6)];
        self.statements(size, scope);
        if self.has(Topic::Holes) && self.chance(80) {
            self.hole(scope);
        }
        let recur = |writer: &mut Self, arguments: &[String], inner: &mut Scope| {
            let binding = inner.result.as_ref().map_or(String::new(), |at| format!("{at}.h = "));
            writer.line(format!("{binding}{name}({});", arguments.join(", ")));
            for (session, own) in inner.sessions.iter_mut().zip(&parameters.sessions) {
                session.steps.push(Step::Include(own.protocol.clone(), (0..own.parties).collect()));
            }
        };
        if counted {
            self.constructs.insert("recursion");
            arguments.push(format!("{first}.(n - 1)"));
            let (audience, heads) = (self.audience(first, 100, scope), [format!("if {first}.(n > 0) {{"), "} else {".into()]);
            self.fork(&audience, &heads, scope, |writer, branch, inner| {
                if branch == 0 {
                    recur(writer, &arguments, inner);
                }
            });
        }
        self.close(scope, &parameters);
        if !counted && (endless || by_list.is_some()) {
            self.constructs.insert(if by_list.is_some() { "recursion over a list" } else { "endless procedure" });
            recur(self, &arguments, scope);
        }
        self.result(0, scope);
        scope.sessions.clone().iter().for_each(|session| self.finish(session));
        if counted {
            let rounds = self.below(3);
            call.add("n", format!("$: Int @ {first}"), format!("{first}.{rounds}"));
        }
        let body = std::mem::replace(&mut self.lines, caller).join("\n");
        let declarations: Vec<_> = call.parameters.iter().map(|(_, declaration, _)| declaration.as_str()).collect();
        let result = call.callee.result.as_ref().map_or(String::new(), |at| format!(" -> Int @ {at}"));
        self.items.push(format!("proc {name}({}){result} {{\n{body}\n}}", declarations.join(", ")));
        body.contains("hole step;")
    }

    fn filling(&mut self, call: &str, seen: &[String], scope: &Scope) {
        let mut outer = Scope { sessions: Vec::new(), in_loop: false, in_filling: true, ..scope.clone() };
        outer.processes.retain(|(name, _)| seen.contains(name));
        outer.frames.retain(|frame| frame.ends.iter().all(|end| seen.contains(end)));
        self.write("filling", format!("{call} with {{\nstep => {{"));
        self.aside(&outer, |writer, inner| writer.statements(1, inner));
        self.line("}\n}");
    }
}

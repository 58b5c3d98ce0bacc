//! Writes the actions that have one successor or none, as calls of the runtime.

use proc_macro2::TokenStream;
use quote::quote;

use super::Writer;
use super::operand::Pass::{Lend, Own, Typed, View};
use super::step::Origin;
use crate::emit::Shared;
use crate::emit::calls::Callable;
use crate::emit::flow::Place;
use crate::emit::print::number;
use crate::emit::tables::Id;
use crate::emit::types::{bundle, packet};
use crate::model::protocol::Party;
use crate::model::{Expr, ExprKind, Handle, Operation, ProtocolId, Shape, Type, VarId};
use crate::projection::endpoint::{Action, NodeId, Placement, Port, RoutineId};
use crate::source::Span;

fn is_list(via: &Expr) -> bool {
    via.ty == Type::Handle(Handle::Peers)
}

fn parties(pairs: &[(Party, VarId)]) -> TokenStream {
    let parties = pairs.iter().map(|&(party, _)| number(party));
    quote!([#(#parties),*])
}

impl<'a> Writer<'a> {
    pub(super) fn action(&mut self, id: NodeId) -> TokenStream {
        let Callable::Routine(own) = self.own else { unreachable!("only routines have actions") };
        let node = self.node(id);
        let span = node.span;
        match &node.action {
            Action::Assign { variable, value } => self.set(*variable, value),
            Action::Send { value, to } => self.send(value, None, to, span),
            Action::SelectWith { to, label, value } => self.send(value, Some(label), to, span),
            Action::Carried { ty, variable } => {
                let (ty, at) = (self.rust(ty), self.at(span, &format!("receive_{}", self.source_name(*variable))));
                self.assign(*variable, None, quote!(process.carried::<#ty>(#at)?))
            }
            Action::Receive { from, ty, variable, within } => {
                let value = self.attempt(node, Origin::Port(from, ty, *variable), within.as_ref());
                self.assign(*variable, None, value)
            }
            Action::Input { input, variable, within } => {
                let value = self.attempt(node, Origin::Input(*input), within.as_ref());
                self.assign(*variable, None, value)
            }
            Action::Select { to, label } => {
                let (port, method) =
                    (self.single(&to.via, Lend), if is_list(&to.via) { quote!(select_all) } else { quote!(select) });
                let (name, label) = self.label(span, label);
                let at = self.at(span, &format!("select_{name}"));
                quote!(process.#method(#port, #label, #at).await?;)
            }
            Action::Iterate { iterator, over } => {
                let items = self.iterable(over);
                self.assign(Some(*iterator), None, if is_list(over) { items } else { quote!(#items.into_iter()) })
            }
            Action::Call { routine, arguments, results } => {
                let value = self.call(Callable::Routine(*routine), arguments, node.span);
                match results[..] {
                    [] => quote!(#value;),
                    [only] => self.assign(only, None, value),
                    _ => self.destructure(results.iter().copied(), bundle, value),
                }
            }
            Action::Idle => {
                let at = self.at(span, "idle");
                self.leave(quote!(return process.idle(#at).await;))
            }
            Action::TailCall { routine, arguments } => {
                let code = self.tail_call(*routine, arguments, span);
                self.leave(code)
            }
            Action::Return(values) => {
                let value = if let [only] = &values[..] { self.evaluate(only) } else { bundle(&self.pass_all(values, Own)) };
                self.leave(self.finish(value))
            }
            Action::Place { peer, at: placement } => {
                let at = self.at(span, &format!("place_{}", self.source_name(Some(*peer))));
                let value = self.place(placement, self.shared.wire.placed(self.shared.origins[own.0], *peer), &at);
                self.assign(Some(*peer), None, value)
            }
            Action::Launch { peer, routine, arguments } => self.launch(peer, *routine, arguments, span),
            Action::Frame { end, with } => {
                let (Type::Handle(Handle::Frame(frame)) | Type::Handle(Handle::Frames(frame))) = self.type_of(*end) else {
                    unreachable!("a frame's end has a frame's type")
                };
                let method = [[quote!(receive_end), quote!(receive_ends)], [quote!(send_end), quote!(send_ends)]];
                let (method, with) = (&method[usize::from(frame.sends)][usize::from(is_list(with))], self.single(with, Lend));
                self.assign(Some(*end), Some(self.type_of(*end)), quote!(process.#method(#with)))
            }
            Action::TrySend { frame, value } => {
                // The frame wants a reference to its own type, which a `str` or a slice is not.
                if let ExprKind::Variable(variable) = value.kind {
                    self.kept.insert(variable);
                }
                let literal = matches!(value.kind, ExprKind::Literal(_));
                let operands = self.operands(&[(frame, Lend), (value, if literal { Own } else { View })]);
                let at = self.at(span, &format!("try_send_{}", self.subject(value)));
                let (frame, value) = (&operands[0], &operands[1]);
                quote!(process.try_send(#frame, &#value, #at).await?;)
            }
            Action::TrySelect { frame, label } => {
                let (frame, at) = (self.single(frame, Lend), self.at(span, &format!("try_select_{label}")));
                quote!(process.try_select(#frame, #label, #at).await?;)
            }
            Action::TryReceive { frame, variable, within } => {
                let operands: Vec<_> = [(frame, Lend)].into_iter().chain(within.iter().map(|within| (within, View))).collect();
                let operands = self.operands(&operands);
                let (frame, within) =
                    (&operands[0], operands.get(1).map_or(quote!(None), |within| quote!(Some(#within.to_std()))));
                let at = self.at(span, &format!("try_receive_{}", self.source_name(*variable)));
                let attempt = quote!(process.try_receive(#frame, #within, #at).await?);
                if variable.is_none() { quote!(let _ = #attempt;) } else { self.optional(attempt, *variable, &[vec![], vec![]]) }
            }
            Action::Serve { values } => {
                let (values, at) = (packet(&self.pass_all(values, Lend)), self.at(span, "serve"));
                quote!(process.serve(&#values, #at)?;)
            }
            Action::Hold { server, peer } => {
                let peer = self.single(peer, Lend);
                self.assign(Some(*server), None, quote!(process.hold(#peer)))
            }
            Action::Inherit { variables } => {
                let ty = packet(&variables.iter().map(|&variable| self.rust(self.type_of(variable))).collect::<Vec<_>>());
                let at = self.at(span, "inherit");
                self.destructure(variables.iter().copied().map(Some), packet, quote!(process.inherit::<#ty>(#at).await?))
            }
            Action::Correlate { field, value } => {
                let (value, at) = (self.typed(value), self.at(span, &format!("correlate_{field}")));
                let goes_on = self.shared.projection.routines[own].correlates_after(node);
                let method = if goes_on { quote!(correlate_with_next) } else { quote!(correlate) };
                quote!(process.#method(#field, #value, #at).await?;)
            }
            Action::Undo { .. } => self.undo(Callable::Undo(own, id), span),
            Action::NewSession { session } => self.assign(Some(*session), None, quote!(process.new_session())),
            Action::OpenLine { line, session, own, other, peer } => {
                let (session, own, other, peer) = (self.owned(session), number(*own), number(*other), self.single(peer, Lend));
                self.assign(Some(*line), None, quote!(process.open_line(#session, #own, #other, #peer)))
            }
            Action::Delegate { lines, to } => self.delegate(lines, to, span),
            Action::Meet { channel, own, others } => {
                let (channel, at) = (self.signatures.ids.path(Id::Channel(*channel)), self.at(span, "meet"));
                let (own, parties) = (number(*own), parties(others));
                self.take_all(others.iter().map(|pair| pair.1), quote!(meet(#channel, #own, #parties, #at)))
            }
            Action::Adopt { lines, from } => {
                let (port, at) = (self.single(&from.via, Lend), self.at(span, "adopt"));
                self.take_all(lines.iter().copied(), quote!(adopt(#port, #at)))
            }
            Action::Request { channel, protocol, lines } => {
                let (channel, protocol) = (self.single(channel, Lend), self.shared.statics.protocol(*protocol));
                let (pairs, at) =
                    (lines.iter().map(|&(own, other, _)| bundle(&[number(own), number(other)])), self.at(span, "request"));
                self.take_all(lines.iter().map(|line| line.2), quote!(request(#channel, #protocol, [#(#pairs),*], #at)))
            }
            Action::Expose { protocol, party, lines, to } => {
                let (invitation, at) = (self.invitation(*protocol, *party, lines, to), self.at(span, "expose"));
                let operation = to.operation.as_deref().unwrap_or("invitation");
                self.take_all(lines.iter().map(|pair| pair.1), quote!(expose(#invitation, #operation, #at)))
            }
            Action::Enter { protocol, party, lines, from } => {
                let (invitation, at) = (self.invitation(*protocol, *party, lines, from), self.at(span, "enter"));
                self.take_all(lines.iter().map(|pair| pair.1), quote!(enter(#invitation, #at)))
            }
            Action::Offer { .. } | Action::If { .. } | Action::Match { .. } | Action::Either | Action::Next { .. } => {
                unreachable!("an action that chooses is a branch")
            }
        }
    }

    /// A word for a value, taken from its own code.
    fn subject(&self, value: &Expr) -> &'a str {
        let program = self.shared.program;
        match (&value.kind, &value.ty) {
            (ExprKind::Variable(variable), _) => self.source_name(Some(*variable)),
            (ExprKind::Const(id), _) => &program.consts[*id].name,
            (ExprKind::Apply(Operation::Function(id), _), _) => &program.functions[*id].name,
            (ExprKind::Apply(Operation::Member(position), operands), _) => match &operands[0].ty {
                Type::Named(id) => match &program.types[*id].shape {
                    Shape::Struct(fields) => &fields[*position].name,
                    Shape::Enum(_) => unreachable!("only a struct has fields"),
                },
                _ => self.subject(&operands[0]),
            },
            (_, Type::Named(id)) => &program.types[*id].name,
            (_, Type::Handle(_)) => "address",
            _ => "value",
        }
    }

    fn variable(&self, variable: VarId, span: Span) -> Expr {
        Expr { span, ty: self.type_of(variable).clone(), kind: ExprKind::Variable(variable) }
    }

    fn send(&mut self, value: &Expr, label: Option<&str>, to: &[Port], span: Span) -> TokenStream {
        let subject = self.subject(value);
        let several = to.len() > 1 && !matches!(value.kind, ExprKind::Variable(_) | ExprKind::Literal(_));
        let message = self.single(value, Lend);
        let (message, first) = match several.then(|| self.temporary("message")) {
            Some(name) => (quote!(#name), Some(quote!(let #name = #message;))),
            None => (message, None),
        };
        let sends = to.iter().map(|Port { via, operation }| {
            let (port, operation) = (self.single(via, Lend), operation.as_deref().unwrap_or(subject));
            let at = self.at(span, &format!("send_{}", label.unwrap_or(operation)));
            match label {
                Some(label) => quote!(process.select_with(#port, #label, #message, #at).await?;),
                None if is_list(via) => quote!(process.send_all(#port, #message, #at).await?;),
                None => quote!(process.send(#port, #operation, #message, #at).await?;),
            }
        });
        let sends: TokenStream = sends.collect();
        if first.is_some() { quote!({ #first #sends }) } else { sends }
    }

    /// Notes that control does not go on after `code`.
    fn leave(&mut self, code: TokenStream) -> TokenStream {
        self.flow.leave();
        code
    }

    fn tail_call(&mut self, routine: RoutineId, arguments: &[Expr], span: Span) -> TokenStream {
        let (Shared { calls, journal, .. }, callee) = (self.shared, Callable::Routine(routine));
        let (form, recurses) = (calls.form(callee), calls.call_each_other(self.own, callee));
        if journal.is_later_piece(routine) {
            let read: Vec<_> =
                self.signatures.parameters[&callee].iter().map(|read| self.variable(read.variable, span)).collect();
            return self.go_on(callee, &read, recurses, span);
        }
        match self.journaled() {
            Some(_) if recurses => self.resumable_call(callee, arguments),
            // A journal starts again from where a recursion was entered, whatever form its caller has.
            Some(_) => self.go_on(callee, arguments, false, span),
            None => self.go_on(callee, arguments, form.is_stacked() && calls.form(self.own).is_stacked(), span),
        }
    }

    /// Returns what `callee` does. If it `replaces` this routine on the process's stack of calls, both must be stacked.
    fn go_on(&mut self, callee: Callable, arguments: &[Expr], replaces: bool, span: Span) -> TokenStream {
        if replaces {
            let arguments = self.arguments(callee, arguments);
            let call = self.shared.calls.form(callee).start(&self.path_to(callee), &arguments);
            return quote!(return Ok(Step::Tail(#call)););
        }
        let value = self.call(callee, arguments, span);
        self.finish(value)
    }

    fn place(&mut self, placement: &Placement, traffic: TokenStream, at: &TokenStream) -> TokenStream {
        let roles = &self.shared.statics.roles;
        match placement {
            Placement::Role(role) => {
                let role = &roles[role.0];
                quote!(process.place(#role, #traffic, #at).await?)
            }
            Placement::Many(role, count) => {
                let (role, count) = (&roles[role.0], self.owned(count));
                quote!(process.place_many(#role, #count, #traffic, #at).await?)
            }
            Placement::Copy(server) => {
                let server = self.single(server, Lend);
                quote!(process.place_copy(#server))
            }
            Placement::Here => quote!(process.place_here()),
        }
    }

    fn launch(&mut self, peer: &Expr, routine: RoutineId, arguments: &[Expr], span: Span) -> TokenStream {
        let (name, callee) = (&self.shared.projection.routines[routine].process, Callable::Routine(routine));
        let at = self.at(span, &format!("launch_{name}"));
        if self.shared.calls.beside.contains(&routine) {
            if self.journaled().is_some() {
                return self.launch_beside(peer, routine, arguments, &at);
            }
            let ((given, task), peer) = (self.task(callee, arguments, &at), self.single(peer, Lend));
            return quote!(#given process.launch_here(#peer, #name, move |process| #task, #at)?;);
        }
        let (id, traffic) = (self.signatures.ids.path(Id::Routine(callee)), self.shared.wire.traffic(&[routine]));
        let values = packet(&self.pass_all(arguments, Lend));
        let (method, peer) = (if is_list(peer) { quote!(launch_all) } else { quote!(launch) }, self.single(peer, Lend));
        quote!(process.#method(#peer, #id, #traffic, &#values, #at).await?;)
    }

    fn undo(&mut self, callee: Callable, span: Span) -> TokenStream {
        let captured: Vec<_> =
            self.signatures.parameters[&callee].iter().map(|kept| self.variable(kept.variable, span)).collect();
        let at = self.at(span, "undo");
        if self.shared.calls.recorded.contains(&callee) {
            let (id, values) = (self.signatures.ids.path(Id::Routine(callee)), packet(&self.pass_all(&captured, Lend)));
            return quote!(process.undo_with(#id, &#values, #at)?;);
        }
        let (given, task) = self.task(callee, &captured, &at);
        quote!(#given process.undo({ let process = process.clone(); #task });)
    }

    /// The statements that give the arguments to a future, and that future, which calls `callee`.
    fn task(&mut self, callee: Callable, arguments: &[Expr], at: &TokenStream) -> (TokenStream, TokenStream) {
        let values = self.pass_all(arguments, Typed);
        let names: Vec<_> = arguments.iter().map(|value| self.temporary(&format!("own_{}", self.subject(value)))).collect();
        let passed = names.iter().zip(&self.signatures.parameters[&callee]);
        let passed: Vec<_> =
            passed.map(|(name, parameter)| if parameter.lent { quote!(&#name) } else { quote!(#name) }).collect();
        let task = self.shared.calls.form(callee).task(&self.path_to(callee), &passed, at, quote!(logic));
        (quote!(#(let #names = #values;)*), task)
    }

    fn delegate(&mut self, lines: &[VarId], to: &Port, span: Span) -> TokenStream {
        let lines = lines.iter().map(|&line| {
            self.flow.read(Place::whole(line));
            let name = self.name(line);
            if self.lent.contains(&line) { quote!(#name) } else { quote!(&#name) }
        });
        let (lines, port, at) = (lines.collect::<Vec<_>>(), self.single(&to.via, Lend), self.at(span, "delegate"));
        quote!(process.delegate(&[#(#lines),*], #port, #at).await?;)
    }

    /// The arguments that `expose` and `enter` begin with.
    fn invitation(&mut self, protocol: ProtocolId, party: Party, lines: &[(Party, VarId)], port: &Port) -> TokenStream {
        let (protocol, party, others) = (self.shared.statics.protocol(protocol), number(party), parties(lines));
        let line = self.single(&port.via, Lend);
        quote!(#protocol, #party, #others, #line)
    }

    /// Makes a `call` of the process that gives an array, with a value for each variable.
    fn take_all(&mut self, variables: impl Iterator<Item = VarId>, call: TokenStream) -> TokenStream {
        self.destructure(variables.map(Some), |parts| quote!([#(#parts),*]), quote!(process.#call.await?))
    }
}

//! Writes the actions that have one successor or none, as calls of the runtime.

use proc_macro2::TokenStream;
use quote::quote;

use super::Writer;
use super::operand::Pass::{Lend, Own, Typed, View};
use crate::emit::flow::Place;
use crate::emit::plan::Callable;
use crate::emit::print::{hexadecimal, number};
use crate::emit::types::{bundle, packet};
use crate::model::protocol::Party;
use crate::model::{Expr, ExprKind, Handle, Type, VarId};
use crate::projection::endpoint::{Action, NodeId, Placement, Port, RoutineId};
use crate::source::{Span, stable_hash};

fn is_list(via: &Expr) -> bool {
    via.ty == Type::Handle(Handle::Peers)
}

fn parties(pairs: &[(Party, VarId)]) -> TokenStream {
    let parties = pairs.iter().map(|&(party, _)| number(party));
    quote!([#(#parties),*])
}

impl Writer<'_> {
    pub(super) fn action(&mut self, id: NodeId) -> TokenStream {
        let Callable::Routine(own) = self.own else { unreachable!("only routines have actions") };
        let node = self.node(id);
        let at = self.at(node.span);
        match &node.action {
            Action::Assign { variable, value } => self.set(*variable, value),
            Action::Send { value, to } => self.send(value, None, to, &at),
            Action::SelectWith { to, label, value } => self.send(value, Some(label), to, &at),
            Action::Carried { ty, variable } => {
                let ty = self.rust(ty);
                self.assign(*variable, None, quote!(process.carried::<#ty>(#at)?))
            }
            Action::Receive { variable, .. } | Action::Input { variable, .. } => {
                let value = self.attempt(node);
                self.assign(*variable, None, value)
            }
            Action::Select { to, label } => {
                let (port, method) =
                    (self.single(&to.via, Lend), if is_list(&to.via) { quote!(select_all) } else { quote!(select) });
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
            Action::Idle | Action::TailCall { .. } | Action::Return(_) => {
                let code = self.end(&node.action, node.span);
                self.flow.leave();
                code
            }
            Action::Place { peer, at: placement } => {
                let value = self.place(placement, self.shared.wire.placed(self.shared.origins[own.0], *peer), &at);
                self.assign(Some(*peer), None, value)
            }
            Action::Launch { peer, routine, arguments } => self.launch(peer, *routine, arguments, &at),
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
                let (frame, value) = (&operands[0], &operands[1]);
                quote!(process.try_send(#frame, &#value, #at).await?;)
            }
            Action::TrySelect { frame, label } => {
                let frame = self.single(frame, Lend);
                quote!(process.try_select(#frame, #label, #at).await?;)
            }
            Action::TryReceive { frame, variable, within } => {
                let operands: Vec<_> = [(frame, Lend)].into_iter().chain(within.iter().map(|within| (within, View))).collect();
                let operands = self.operands(&operands);
                let (frame, within) =
                    (&operands[0], operands.get(1).map_or(quote!(None), |within| quote!(Some(#within.to_std()))));
                let attempt = quote!(process.try_receive(#frame, #within, #at).await?);
                if variable.is_none() { quote!(let _ = #attempt;) } else { self.optional(attempt, *variable, &[vec![], vec![]]) }
            }
            Action::Serve { values } => {
                let values = packet(&self.pass_all(values, Lend));
                quote!(process.serve(&#values, #at)?;)
            }
            Action::Hold { server, peer } => {
                let peer = self.single(peer, Lend);
                self.assign(Some(*server), None, quote!(process.hold(#peer)))
            }
            Action::Inherit { variables } => {
                let ty = packet(&variables.iter().map(|&variable| self.rust(self.type_of(variable))).collect::<Vec<_>>());
                self.destructure(variables.iter().copied().map(Some), packet, quote!(process.inherit::<#ty>(#at).await?))
            }
            Action::Correlate { field, value } => {
                let value = self.typed(value);
                let goes_on = self.shared.projection.routines[own].correlates_after(node);
                let method = if goes_on { quote!(correlate_with_next) } else { quote!(correlate) };
                quote!(process.#method(#field, #value, #at).await?;)
            }
            Action::Undo { .. } => {
                let callee = Callable::Undo(own, id);
                let values: Vec<_> =
                    self.signatures.parameters[&callee].iter().map(|kept| self.variable(kept.variable, node.span)).collect();
                let arguments = self.arguments(callee, &values);
                let call = self.shared.plan.form(callee).start(&self.path_to(callee), &arguments);
                quote!(#call;)
            }
            other => self.session(other, &at),
        }
    }

    fn variable(&self, variable: VarId, span: Span) -> Expr {
        Expr { span, ty: self.type_of(variable).clone(), kind: ExprKind::Variable(variable) }
    }

    fn send(&mut self, value: &Expr, label: Option<&str>, to: &[Port], at: &str) -> TokenStream {
        let several = to.len() > 1 && !matches!(value.kind, ExprKind::Variable(_) | ExprKind::Literal(_));
        let message = self.single(value, Lend);
        let (message, first) = match several.then(|| self.temporary("message")) {
            Some(name) => (quote!(#name), Some(quote!(let #name = #message;))),
            None => (message, None),
        };
        let sends = to.iter().map(|Port { via, operation }| {
            let (port, operation) = (self.single(via, Lend), operation.as_deref().unwrap_or_default());
            match label {
                Some(label) => quote!(process.select_with(#port, #label, #message, #at).await?;),
                None if is_list(via) => quote!(process.send_all(#port, #message, #at).await?;),
                None => quote!(process.send(#port, #operation, #message, #at).await?;),
            }
        });
        let sends: TokenStream = sends.collect();
        if first.is_some() { quote!({ #first #sends }) } else { sends }
    }

    fn end(&mut self, action: &Action, span: Span) -> TokenStream {
        let is_stacked = |callable| self.shared.plan.form(callable).is_stacked();
        let value = match action {
            Action::Return(values) if values.len() == 1 => self.evaluate(&values[0]),
            Action::Return(values) => bundle(&self.pass_all(values, Own)),
            Action::TailCall { routine, arguments } if is_stacked(self.own) && is_stacked(Callable::Routine(*routine)) => {
                let callee = Callable::Routine(*routine);
                let arguments = self.arguments(callee, arguments);
                let call = self.shared.plan.form(callee).start(&self.path_to(callee), &arguments);
                return quote!(return Ok(Step::Tail(#call)););
            }
            Action::TailCall { routine, arguments } => self.call(Callable::Routine(*routine), arguments, span),
            _ => {
                let at = self.at(span);
                return quote!(return process.idle(#at).await;);
            }
        };
        self.finish(value)
    }

    fn place(&mut self, placement: &Placement, traffic: TokenStream, at: &str) -> TokenStream {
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

    fn launch(&mut self, peer: &Expr, routine: RoutineId, arguments: &[Expr], at: &str) -> TokenStream {
        let (wire, callee) = (&self.shared.wire, Callable::Routine(routine));
        if !self.shared.plan.beside.contains(&routine) {
            let (id, traffic, values) =
                (hexadecimal(wire.id(routine)), wire.traffic(&[routine]), packet(&self.pass_all(arguments, Lend)));
            let (method, peer) = (if is_list(peer) { quote!(launch_all) } else { quote!(launch) }, self.single(peer, Lend));
            return quote!(process.#method(#peer, #id, #traffic, &#values, #at).await?;);
        }
        let values = self.pass_all(arguments, Typed);
        let names: Vec<_> = values.iter().map(|_| self.temporary("given")).collect();
        let passed = names.iter().zip(&self.signatures.parameters[&callee]);
        let passed: Vec<_> =
            passed.map(|(name, parameter)| if parameter.lent { quote!(&#name) } else { quote!(#name) }).collect();
        let (form, peer) = (self.shared.plan.form(callee), self.single(peer, Lend));
        let (task, name) =
            (form.task(&self.path_to(callee), &passed, at, quote!(logic)), &self.shared.projection.routines[routine].process);
        quote! {
            #(let #names = #values;)*
            process.launch_here(#peer, #name, move |process| #task, #at)?;
        }
    }

    /// The actions that make, find and move a session's lines.
    fn session(&mut self, action: &Action, at: &str) -> TokenStream {
        let statics = &self.shared.statics;
        let taken = |pairs: &[(Party, VarId)]| pairs.iter().map(|&(_, variable)| variable).collect::<Vec<_>>();
        let (variables, value) = match action {
            Action::NewSession { session } => return self.assign(Some(*session), None, quote!(process.new_session())),
            Action::OpenLine { line, session, own, other, peer } => {
                let (session, own, other, peer) = (self.owned(session), number(*own), number(*other), self.single(peer, Lend));
                return self.assign(Some(*line), None, quote!(process.open_line(#session, #own, #other, #peer)));
            }
            Action::Delegate { lines, to } => {
                let lines = lines.iter().map(|&line| {
                    self.flow.read(Place::whole(line));
                    let name = self.name(line);
                    if self.lent.contains(&line) { quote!(#name) } else { quote!(&#name) }
                });
                let (lines, port) = (lines.collect::<Vec<_>>(), self.single(&to.via, Lend));
                return quote!(process.delegate(&[#(#lines),*], #port, #at).await?;);
            }
            Action::Meet { channel, own, others } => {
                let channel = hexadecimal(stable_hash(&self.shared.program.channels[*channel].name));
                let (own, parties) = (number(*own), parties(others));
                (taken(others), quote!(meet(#channel, #own, #parties, #at)))
            }
            Action::Adopt { lines, from } => {
                let port = self.single(&from.via, Lend);
                (lines.clone(), quote!(adopt(#port, #at)))
            }
            Action::Request { channel, protocol, lines } => {
                let (channel, protocol) = (self.single(channel, Lend), statics.protocol(*protocol));
                let pairs = lines.iter().map(|&(own, other, _)| bundle(&[number(own), number(other)]));
                (lines.iter().map(|&(.., line)| line).collect(), quote!(request(#channel, #protocol, [#(#pairs),*], #at)))
            }
            Action::Expose { protocol, party, lines, to: port } | Action::Enter { protocol, party, lines, from: port } => {
                let (protocol, party, others) = (statics.protocol(*protocol), number(*party), parties(lines));
                let (line, operation) = (self.single(&port.via, Lend), port.operation.as_deref().unwrap_or_default());
                match action {
                    Action::Expose { .. } => (taken(lines), quote!(expose(#protocol, #party, #others, #line, #operation, #at))),
                    _ => (taken(lines), quote!(enter(#protocol, #party, #others, #line, #at))),
                }
            }
            _ => unreachable!("an action that chooses is a branch"),
        };
        self.destructure(variables.into_iter().map(Some), |parts| quote!([#(#parts),*]), quote!(process.#value.await?))
    }
}

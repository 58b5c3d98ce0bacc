//! Writes what lets a journal stay short and a process start again: checkpoints, and calls whose arguments can be stored.

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use super::Writer;
use super::operand::Pass::{Lend, Typed};
use crate::emit::calls::{Callable, has_effect};
use crate::emit::flow::Site;
use crate::emit::role::variable_names;
use crate::emit::tables::Id;
use crate::emit::types::packet;
use crate::model::{Expr, ExprKind, Handle, Operation, Type};
use crate::projection::endpoint::RoutineId;

impl Writer<'_> {
    /// The routine that is being written, if a durable root can reach it.
    pub(super) fn journaled(&self) -> Option<RoutineId> {
        if let Callable::Routine(id) = self.own { Some(id).filter(|&id| self.shared.journal.covers(id)) } else { None }
    }

    /// Whether evaluating `expr` can leave a step in the journal.
    pub(super) fn may_observe(&self, expr: &Expr) -> bool {
        let mut found = false;
        expr.walk(&mut |inner| {
            found |= has_effect(inner)
                || matches!(inner.kind, ExprKind::Apply(Operation::Function(id), _) if self.shared.calls.form(Callable::Function(id)).waits);
        });
        found
    }

    /// The variable that counts the rounds of the loop that comes next. It is declared before the present statement.
    pub(super) fn rounds(&mut self) -> Ident {
        let rounds = self.temporary("rounds");
        self.before.extend(quote!(let mut #rounds = process.rounds();));
        rounds
    }

    /// A round of the loop whose head is at `head`: a checkpoint, and then `body`.
    pub(super) fn round(&mut self, rounds: &Ident, head: Site, body: impl FnOnce(&mut Self) -> TokenStream) -> TokenStream {
        let mut site = head;
        let mut code = self.statement(|writer| {
            site = writer.flow.mark();
            let mut kept = writer.facts.checkpoints.get(&site).cloned().unwrap_or_default();
            writer.journaled().into_iter().for_each(|routine| writer.shared.journal.sort(routine, &mut kept));
            let keeps = kept.into_iter().map(|variable| {
                let name = writer.name(variable);
                match writer.type_of(variable) {
                    Type::Handle(Handle::Iterator(item)) if **item != Type::Handle(Handle::Peer) => {
                        quote!(#rounds.keep_items(&mut #name);)
                    }
                    _ => quote!(#rounds.keep(&mut #name);),
                }
            });
            quote!(if #rounds.is_due() { #(#keeps)* #rounds.end(); })
        });
        code.extend(body(self));
        self.flow.checkpoint(head, site);
        code
    }

    /// A tail call at which a process can start again.
    pub(super) fn resumable_call(&mut self, callee: Callable, arguments: &[Expr]) -> TokenStream {
        let (id, values) = (self.signatures.ids.path(Id::Routine(callee)), packet(&self.pass_all(arguments, Typed)));
        let (path, names) = self.closure_names(callee);
        let (pattern, call) = (packet(&names), self.shared.calls.form(callee).start(&path, &names));
        quote!(return Ok(process.tail(#id, #values, |#pattern| #call));)
    }

    pub(super) fn launch_beside(&mut self, peer: &Expr, routine: RoutineId, arguments: &[Expr], at: &TokenStream) -> TokenStream {
        let (name, callee) = (&self.shared.projection.routines[routine].process, Callable::Routine(routine));
        let operands: Vec<_> = [(peer, Lend)].into_iter().chain(arguments.iter().map(|argument| (argument, Typed))).collect();
        let operands = self.operands(&operands);
        let (id, peer, values) = (self.signatures.ids.path(Id::Routine(callee)), &operands[0], packet(&operands[1..]));
        let (path, names) = self.closure_names(callee);
        let passed = names.iter().zip(&self.signatures.parameters[&callee]);
        let passed: Vec<_> = passed.map(|(name, parameter)| if parameter.lent { quote!(&#name) } else { name.clone() }).collect();
        let (pattern, task) = (packet(&names), self.shared.calls.form(callee).task(&path, &passed, at, quote!(logic)));
        quote!(process.launch_beside(#peer, #name, #id, #values, move |process, #pattern| #task, #at)?;)
    }

    /// How a closure that takes the callee's parameters names the callee, and those parameters.
    fn closure_names(&self, callee: Callable) -> (TokenStream, Vec<TokenStream>) {
        let variables: Vec<_> = self.signatures.parameters[&callee].iter().map(|parameter| parameter.variable).collect();
        let (function, names) = (&self.signatures.names[&callee], variable_names(self.shared.program, &variables));
        let path = if names.contains(function) { quote!(self::#function) } else { self.path_to(callee) };
        (path, names.iter().map(|name| quote!(#name)).collect())
    }
}

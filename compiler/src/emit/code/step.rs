//! Writes a routine's steps, and the actions that choose among them.

use proc_macro2::TokenStream;
use quote::quote;

use super::Writer;
use super::control::conditional;
use super::operand::Pass::{Lend, Typed, View};
use crate::emit::calls::Callable;
use crate::emit::print::{comment, number};
use crate::emit::tables::Id;
use crate::model::{Expr, ExprKind, InputId, Type, VarId};
use crate::projection::endpoint::{Action, Node, NodeId, Port, Routine};
use crate::projection::structure::{Label, Step};
use crate::source::Span;

/// Where a value that is waited for comes from.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    /// With its type, and the variable that takes it.
    Port(&'a Port, &'a Type, Option<VarId>),
    Input(InputId),
}

/// Whether control never runs off the end of these steps, as their last one shows.
fn ends_in_a_jump(steps: &[Step], routine: &Routine) -> bool {
    match steps.last() {
        Some(Step::Break(_) | Step::Continue(_)) => true,
        Some(Step::Do(node)) => matches!(routine.nodes[*node].action, Action::Return(_) | Action::TailCall { .. } | Action::Idle),
        _ => false,
    }
}

impl<'a> Writer<'a> {
    fn routine(&self) -> &'a Routine {
        let Callable::Routine(id) = self.own else { unreachable!("only routines have steps") };
        &self.shared.projection.routines[id]
    }

    pub(super) fn node(&self, node: NodeId) -> &'a Node {
        &self.routine().nodes[node]
    }

    pub(super) fn steps(&mut self, steps: &[Step]) -> TokenStream {
        steps.iter().map(|step| self.step(step)).collect()
    }

    fn step(&mut self, step: &Step) -> TokenStream {
        if let Step::Do(node) = step
            && let Action::Assign { variable: None, value } = &self.node(*node).action
        {
            return self.effects(value);
        }
        self.statement(|writer| match step {
            Step::Do(node) => writer.action(*node),
            Step::Repeat(node) => writer.repeat(writer.node(*node)),
            Step::Branch { node, arms } => writer.branch(writer.node(*node), arms),
            Step::Loop { label, body } => writer.repeat_steps(*label, body),
            // A checkpoint replaces all since the loop was entered, so no test may come before it.
            Step::While { label, node, holds, body } if writer.journaled().is_some() => {
                let mut arms = vec![vec![], vec![]];
                arms[usize::from(*holds)].push(Step::Break(*label));
                writer.repeat_steps(*label, &[&[Step::Branch { node: *node, arms }], &body[..]].concat())
            }
            Step::While { label, node, holds, body } => {
                let Action::If { condition } = &writer.node(*node).action else { unreachable!("a `while` tests an `If`") };
                writer.repeat_while(Some(*label), condition, *holds, |writer| writer.steps(body))
            }
            Step::For { label, iterate, next, body } => match (&writer.node(*iterate).action, &writer.node(*next).action) {
                (Action::Iterate { over, .. }, Action::Next { item, .. }) => {
                    writer.repeat_for(Some(*label), *item, over, |writer| writer.steps(body))
                }
                _ => unreachable!("a `for` is an `Iterate` and a `Next`"),
            },
            Step::Block { label, body } => {
                let (label, body) = writer.target(Some(*label), None, vec![], |writer| writer.steps(body));
                quote!(#label #body)
            }
            Step::Break(label) => writer.jump(*label, true),
            Step::Continue(label) => writer.jump(*label, false),
        })
    }

    fn repeat_steps(&mut self, label: Label, body: &[Step]) -> TokenStream {
        // A checkpoint must not part a label from its value.
        let carries = matches!(body.first(), Some(&Step::Do(first)) if matches!(self.node(first).action, Action::Carried { .. }));
        let (rounds, head) = (self.journaled().filter(|_| !carries).map(|_| self.rounds()), self.flow.mark());
        let (label, body) = self.target(Some(label), Some(head), vec![], |writer| match &rounds {
            Some(rounds) => writer.round(rounds, head, |writer| writer.steps(body)),
            None => writer.steps(body),
        });
        quote!(#label loop #body)
    }

    /// A tail call of the routine itself. A parameter that is passed on as it is keeps its value.
    fn repeat(&mut self, node: &Node) -> TokenStream {
        let Action::TailCall { arguments, .. } = &node.action else { unreachable!("only a tail call repeats") };
        let changes =
            |(parameter, argument): &(VarId, &Expr)| !matches!(argument.kind, ExprKind::Variable(same) if same == *parameter);
        let changed = self.routine().parameters.iter().copied().zip(arguments).filter(changes);
        let (parameters, arguments): (Vec<_>, Vec<_>) =
            changed.map(|(parameter, argument)| (parameter, (argument, Typed))).unzip();
        let values = self.operands(&arguments);
        self.reassign(&parameters, &values)
    }

    fn branch(&mut self, node: &Node, arms: &[Vec<Step>]) -> TokenStream {
        match &node.action {
            Action::If { condition } => {
                let condition = self.evaluate(condition);
                conditional(condition, &self.arms(2, |writer, arm| writer.steps(&arms[arm])))
            }
            Action::Match { value, patterns } => {
                self.matching(value, &patterns.iter().collect::<Vec<_>>(), |writer, arm| writer.steps(&arms[arm]))
            }
            Action::Offer { from, labels } => {
                let (port, at) = (self.single(&from.via, Lend), self.at(node.span, "offer"));
                let (names, labels): (Vec<_>, Vec<_>) = labels.iter().map(|label| self.label(node.span, label)).unzip();
                self.numbered(quote!(process.offer(#port, &[#(#labels),*], #at).await?), &names, arms)
            }
            Action::Either => {
                let count = number(arms.len());
                self.numbered(quote!(process.either(#count)), &[], arms)
            }
            Action::Next { iterator, item } => {
                let name = self.name(*iterator);
                self.flow.change(*iterator);
                self.optional(quote!(#name.next()), *item, arms)
            }
            Action::Receive { from, ty, variable, within } => {
                let attempt = self.attempt(node, Origin::Port(from, ty, *variable), within.as_ref());
                self.optional(attempt, *variable, arms)
            }
            Action::Input { input, variable, within } => {
                let attempt = self.attempt(node, Origin::Input(*input), within.as_ref());
                self.optional(attempt, *variable, arms)
            }
            Action::Assign { .. }
            | Action::Send { .. }
            | Action::Select { .. }
            | Action::SelectWith { .. }
            | Action::Carried { .. }
            | Action::Iterate { .. }
            | Action::Idle
            | Action::Call { .. }
            | Action::TailCall { .. }
            | Action::Return(_)
            | Action::Place { .. }
            | Action::Launch { .. }
            | Action::NewSession { .. }
            | Action::OpenLine { .. }
            | Action::Meet { .. }
            | Action::Delegate { .. }
            | Action::Adopt { .. }
            | Action::Request { .. }
            | Action::Expose { .. }
            | Action::Enter { .. }
            | Action::Frame { .. }
            | Action::TrySend { .. }
            | Action::TrySelect { .. }
            | Action::TryReceive { .. }
            | Action::Serve { .. }
            | Action::Hold { .. }
            | Action::Inherit { .. }
            | Action::Correlate { .. }
            | Action::Undo { .. } => unreachable!("it has one successor or none"),
        }
    }

    /// What a label is called in a comment, and in code.
    pub(super) fn label(&self, span: Span, label: &str) -> (String, TokenStream) {
        match self.shared.arms.name(span, label) {
            Some(arm) => (arm.clone(), self.signatures.ids.path(Id::Label(arm, label.into()))),
            None => (label.into(), quote!(#label)),
        }
    }

    /// Receives a message or a request. If the node has a successor for a late one, the value is an `Option`.
    pub(super) fn attempt(&mut self, node: &Node, origin: Origin, within: Option<&Expr>) -> TokenStream {
        let (source, ty, name, plain, timed) = match origin {
            Origin::Port(from, ty, variable) => {
                (Some(&from.via), ty, self.source_name(variable), quote!(receive), quote!(receive_within))
            }
            Origin::Input(input) => {
                let input = &self.shared.program.inputs[input];
                (None, &input.ty, input.name.as_str(), quote!(input), quote!(input_within))
            }
        };
        let operands: Vec<_> = source.map(|via| (via, Lend)).into_iter().chain(within.map(|within| (within, View))).collect();
        let mut operands = self.operands(&operands);
        if let Origin::Input(input) = origin {
            operands.insert(0, self.shared.statics.input(input));
        }
        let (ty, at, source) = (self.rust(ty), self.at(node.span, &format!("{plain}_{name}")), &operands[0]);
        match operands.get(1) {
            None => quote!(process.#plain::<#ty>(#source, #at).await?),
            Some(within) if node.next.len() > 1 => quote!(process.#timed::<#ty>(#source, #within.to_std(), #at).await?),
            Some(within) => {
                let limit = self.temporary("limit");
                self.before.extend(quote!(let #limit = #within.to_std();));
                quote!(process.#timed::<#ty>(#source, #limit, #at).await?.ok_or_else(|| Fault::late(#limit, #at))?)
            }
        }
    }

    /// A choice by position. Each arm says which label it is for.
    fn numbered(&mut self, position: TokenStream, labels: &[String], arms: &[Vec<Step>]) -> TokenStream {
        let bodies = self.arms(arms.len(), |writer, arm| writer.steps(&arms[arm]));
        if bodies.iter().all(TokenStream::is_empty) {
            return quote!(#position;);
        }
        let arms = bodies.iter().enumerate().map(|(arm, body)| {
            let pattern = if arm + 1 == bodies.len() { quote!(_) } else { number(arm) };
            let label = labels.get(arm).map(|label| comment(label));
            quote!(#pattern => { #label #body })
        });
        quote!(match #position { #(#arms)* })
    }

    /// Takes the first arm with the `Option`'s value, and the second without one.
    pub(super) fn optional(&mut self, option: TokenStream, variable: Option<VarId>, arms: &[Vec<Step>]) -> TokenStream {
        let mut opening = TokenStream::new();
        if arms[0].is_empty() && ends_in_a_jump(&arms[1], self.routine()) {
            let otherwise = self.arms(2, |writer, arm| writer.steps(&arms[arm])).remove(1);
            let pattern = self.bind(variable, &mut opening);
            return quote!(let Some(#pattern) = (#option) else { #otherwise }; #opening);
        }
        let mut pattern = TokenStream::new();
        let bodies = self.arms(2, |writer, arm| {
            if arm == 0 {
                pattern = writer.statement(|writer| writer.bind(variable, &mut opening));
            }
            writer.steps(&arms[arm])
        });
        let (then, otherwise) = (&bodies[0], &bodies[1]);
        if then.is_empty() && pattern.to_string() == "_" {
            return quote!(if (#option).is_none() { #otherwise });
        }
        let otherwise = (!otherwise.is_empty()).then(|| quote!(else { #otherwise }));
        quote!(if let Some(#pattern) = (#option) { #opening #then } #otherwise)
    }
}

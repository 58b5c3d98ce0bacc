//! Writes blocks, choices and loops, for local code and for routines alike.

use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::Lifetime;

use super::Writer;
use super::expr::has_evident_type;
use super::operand::{Pass, is_view};
use crate::emit::flow::Site;
use crate::model::{Builtin, Expr, ExprKind, Operation, Type, VarId};
use crate::projection::structure::Label;

/// A loop or a block that is open.
pub struct Target {
    label: Option<Label>,
    /// Where each round of a loop starts. A block has none.
    head: Option<Site>,
    /// The paths that leave it.
    exits: Vec<Site>,
    /// Whether some jump names it.
    named: bool,
}

fn lifetime(depth: usize, is_loop: bool) -> Lifetime {
    let word = if is_loop { "'rounds" } else { "'choice" };
    Lifetime::new(&if depth == 0 { word.to_string() } else { format!("{word}_{}", depth + 1) }, Span::call_site())
}

/// `if`, without an empty arm if it can do without.
pub fn conditional(condition: TokenStream, arms: &[TokenStream]) -> TokenStream {
    let (then, otherwise) = (&arms[0], &arms[1]);
    match (then.is_empty(), otherwise.is_empty()) {
        (_, true) => quote!(if (#condition) { #then }),
        (true, false) => quote!(if !(#condition) { #otherwise }),
        (false, false) => quote!(if (#condition) { #then } else { #otherwise }),
    }
}

impl Writer<'_> {
    /// The statements of a block. `last` writes the one that has its value.
    pub(super) fn statements(&mut self, expr: &Expr, last: impl FnOnce(&mut Self, &Expr) -> TokenStream) -> TokenStream {
        match &expr.kind {
            ExprKind::Sequence(parts) if !parts.is_empty() => {
                let mut code: TokenStream = parts[..parts.len() - 1].iter().map(|part| self.effects(part)).collect();
                code.extend(self.statements(&parts[parts.len() - 1], last));
                code
            }
            ExprKind::Apply(Operation::Builtin(Builtin::Fail), _) => self.effects(expr),
            _ if expr.ty == Type::UNIT => {
                let mut code = self.effects(expr);
                let unit = Expr { span: expr.span, ty: Type::UNIT, kind: ExprKind::Sequence(vec![]) };
                code.extend(self.statement(|writer| last(writer, &unit)));
                code
            }
            _ => self.statement(|writer| last(writer, expr)),
        }
    }

    /// What stands between a pair of braces.
    pub(super) fn block(&mut self, expr: &Expr, valued: bool) -> TokenStream {
        if valued && expr.ty != Type::UNIT { self.statements(expr, Self::evaluate) } else { self.effects(expr) }
    }

    /// The statements that evaluate `expr` and drop its value.
    pub(super) fn effects(&mut self, expr: &Expr) -> TokenStream {
        match &expr.kind {
            ExprKind::Sequence(parts) => parts.iter().map(|part| self.effects(part)).collect(),
            ExprKind::Literal(_) | ExprKind::Variable(_) => quote!(),
            ExprKind::Apply(Operation::Tuple, elements) if elements.is_empty() => quote!(),
            _ => self.statement(|writer| match &expr.kind {
                ExprKind::Set(variable, value) => writer.set(Some(*variable), value),
                ExprKind::If(..) | ExprKind::Match(..) => writer.choice(expr, false),
                ExprKind::While(condition, body) => writer.repeat_while(None, condition, true, |writer| writer.effects(body)),
                ExprKind::For(item, over, body) => writer.repeat_for(None, *item, over, |writer| writer.effects(body)),
                ExprKind::Apply(operation @ (Operation::Function(_) | Operation::Builtin(_)), _)
                    if *operation == Operation::Builtin(Builtin::Fail) || expr.ty == Type::UNIT =>
                {
                    let value = writer.evaluate(expr);
                    quote!(#value;)
                }
                _ => writer.set(None, expr),
            }),
        }
    }

    pub(super) fn set(&mut self, variable: Option<VarId>, value: &Expr) -> TokenStream {
        let code = self.evaluate(value);
        self.assign(variable, (!has_evident_type(value)).then_some(&value.ty), code)
    }

    /// An `if` or a `match` of local code.
    pub(super) fn choice(&mut self, expr: &Expr, valued: bool) -> TokenStream {
        match &expr.kind {
            ExprKind::If(condition, then, otherwise) => {
                let condition = self.evaluate(condition);
                conditional(condition, &self.arms(2, |writer, at| writer.block([then, otherwise][at], valued)))
            }
            ExprKind::Match(value, cases) => {
                let patterns: Vec<_> = cases.iter().map(|(pattern, _)| pattern).collect();
                self.matching(value, &patterns, |writer, at| writer.block(&cases[at].1, valued))
            }
            _ => unreachable!("only `if` and `match` choose"),
        }
    }

    /// Writes blocks of which one runs.
    pub(super) fn arms(&mut self, count: usize, mut arm: impl FnMut(&mut Self, usize) -> TokenStream) -> Vec<TokenStream> {
        let fork = self.flow.mark();
        self.flow.leave();
        let mut ends = vec![];
        let arms = (0..count).map(|at| {
            self.flow.join([fork]);
            self.flow.open_block();
            let code = arm(self, at);
            ends.extend(self.flow.leave());
            code
        });
        let arms = arms.collect();
        self.flow.join(ends);
        arms
    }

    /// Writes a loop, if there is a `head`, or else a block. Returns the label that it needs, and its body.
    pub(super) fn target(
        &mut self,
        label: Option<Label>,
        head: Option<Site>,
        exits: Vec<Site>,
        body: impl FnOnce(&mut Self) -> TokenStream,
    ) -> (Option<TokenStream>, TokenStream) {
        self.targets.push(Target { label, head, exits, named: false });
        self.flow.open_block();
        let body = body(self);
        let Target { exits, named, .. } = self.targets.pop().expect("it was pushed above");
        head.into_iter().for_each(|head| self.flow.jump_back(head));
        self.flow.join(exits);
        let name = lifetime(self.targets.len(), head.is_some());
        let pause = (head.is_some() && self.shared.calls.form(self.own).waits).then(|| quote!(process.pause().await;));
        (named.then(|| quote!(#name:)), quote!({ #pause #body }))
    }

    pub(super) fn jump(&mut self, label: Label, leaves: bool) -> TokenStream {
        let depth = self.targets.iter().rposition(|target| target.label == Some(label)).expect("a jump stands inside its target");
        let innermost = depth + 1 == self.targets.len();
        let target = &mut self.targets[depth];
        let name = (!innermost || target.head.is_none()).then(|| lifetime(depth, target.head.is_some()));
        target.named |= name.is_some();
        match target.head {
            Some(head) if !leaves => {
                self.flow.jump_back(head);
                quote!(continue #name;)
            }
            _ => {
                target.exits.extend(self.flow.leave());
                quote!(break #name;)
            }
        }
    }

    pub(super) fn repeat_while(
        &mut self,
        label: Option<Label>,
        condition: &Expr,
        holds: bool,
        body: impl FnOnce(&mut Self) -> TokenStream,
    ) -> TokenStream {
        let head = self.flow.mark();
        let (condition, not) = (self.owned(condition), (!holds).then(|| quote!(!)));
        let tested = self.flow.mark();
        let (label, body) = self.target(label, Some(head), vec![tested], body);
        quote!(#label while #not #condition #body)
    }

    pub(super) fn repeat_for(
        &mut self,
        label: Option<Label>,
        item: Option<VarId>,
        over: &Expr,
        body: impl FnOnce(&mut Self) -> TokenStream,
    ) -> TokenStream {
        let mut held = vec![];
        let checkpoints = label.is_some() && self.journaled().is_some();
        // What the list's expression observes must be in the journal before the loop is entered.
        let early = checkpoints && self.may_observe(over);
        let lends = !early && is_view(over) && matches!(over.ty, Type::List(_));
        let mut items = match &over.kind {
            ExprKind::Apply(Operation::Builtin(Builtin::Range), bounds) => {
                let [from, to] = self.pass(bounds, [Pass::Typed, Pass::Own]);
                quote!(#from..#to)
            }
            _ if lends => self.view(over, &mut held),
            _ => self.iterable(over),
        };
        if early {
            let name = self.temporary("items");
            self.before.extend(quote!(let #name = #items;));
            items = quote!(#name);
        }
        let rounds = checkpoints.then(|| self.rounds());
        let list = held.pop().map(|place| (self.flow.read(place.clone()), self.flow.uses(place.variable), place));
        let head = self.flow.mark();
        let mut pattern = TokenStream::new();
        let round = |writer: &mut Self| {
            let mut opening = TokenStream::new();
            pattern = writer.statement(|writer| writer.bind(item, &mut opening));
            opening.extend(body(writer));
            opening
        };
        let (label, body) = self.target(label, Some(head), vec![head], |writer| match &rounds {
            Some(rounds) => writer.round(rounds, head, round),
            None => round(writer),
        });
        let lent = match &over.ty {
            Type::List(item) if self.is_copy(item) => quote!(#items.iter().copied()),
            _ => quote!(#items.iter().cloned()),
        };
        // Only now is it known what the body does with the list.
        let items = match list {
            Some((site, before, place)) => match self.flow.uses(place.variable) {
                (_, writes) if writes > before.1 => {
                    self.moved(over, Some(site), true).unwrap_or_else(|| self.cloned(over, items))
                }
                (reads, _) if reads > before.0 => {
                    self.flow.read_at(head, place);
                    lent
                }
                _ => self.moved(over, Some(site), false).unwrap_or(lent),
            },
            None if lends => lent,
            None => items,
        };
        let items = rounds.map_or(items.clone(), |rounds| quote!(#rounds.over(#items)));
        quote!(#label for #pattern in (#items) #body)
    }

    /// A list, or the members of a list of processes, borrowing nothing.
    pub(super) fn iterable(&mut self, over: &Expr) -> TokenStream {
        if matches!(over.ty, Type::List(_)) {
            return self.typed(over);
        }
        let peers = self.single(over, Pass::View);
        quote!(#peers.iter())
    }
}

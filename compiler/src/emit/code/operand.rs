//! Decides how each operand is passed: moved at its last use, lent where it is only read, and cloned otherwise.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};

use super::expr::{has_evident_type, scalar};
use super::{Take, Writer};
use crate::emit::calls::Callable;
use crate::emit::flow::{Place, Site};
use crate::model::{Builtin, Expr, ExprKind, Literal, Operation, Type, VarId};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pass {
    /// By value, where Rust knows which type it wants.
    Own,
    /// By value, where the operand must show its type.
    Typed,
    /// By reference.
    Lend,
    /// As a place that is only read, such as a method's receiver.
    View,
}

fn base(expr: &Expr) -> Option<&Expr> {
    match &expr.kind {
        ExprKind::Apply(Operation::Member(_), operands) => operands.first(),
        ExprKind::Apply(Operation::Index, operands) if operands[0].ty != Type::Bytes => operands.first(),
        _ => None,
    }
}

/// The variable or field that `expr` is.
fn place(expr: &Expr) -> Option<Place> {
    match &expr.kind {
        ExprKind::Variable(variable) => Some(Place::whole(*variable)),
        ExprKind::Apply(Operation::Member(position), operands) => place(&operands[0]).map(|mut place| {
            place.path.push(*position);
            place
        }),
        _ => None,
    }
}

/// The variable or field that `expr` is or is an item of.
fn root(expr: &Expr) -> Option<Place> {
    place(expr).or_else(|| root(base(expr)?))
}

/// Whether `expr` is, or is a part of, a value that lives on after it.
pub fn is_view(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Variable(_) | ExprKind::Const(_) => true,
        ExprKind::Apply(Operation::Index, _) => base(expr).is_some(),
        _ => base(expr).is_some_and(is_view),
    }
}

fn reads(expr: &Expr, wanted: &Place) -> bool {
    match place(expr) {
        Some(place) => place.overlaps(wanted),
        None => expr.children().into_iter().any(|child| reads(child, wanted)),
    }
}

/// Whether `expr` has statements that can assign a variable that is `wanted`.
fn assigns(expr: &Expr, wanted: &impl Fn(VarId) -> bool) -> bool {
    let own = matches!(expr.kind, ExprKind::Set(variable, _) | ExprKind::For(Some(variable), ..) if wanted(variable));
    own || expr.children().into_iter().any(|child| assigns(child, wanted))
}

impl Writer<'_> {
    /// The operands of one operation. What they lend stays alive until all are evaluated.
    pub(super) fn operands(&mut self, operands: &[(&Expr, Pass)]) -> Vec<TokenStream> {
        let early = self.early_operands(operands);
        let mut prepared = vec![None; operands.len()];
        for at in early {
            let (name, value) = (self.temporary("operand"), self.typed(operands[at].0));
            self.before.extend(quote!(let #name = #value;));
            prepared[at] = Some(name.into_token_stream());
        }
        let (code, held) = self.in_order(operands, prepared);
        held.into_iter().for_each(|place| _ = self.flow.read(place));
        code
    }

    pub(super) fn pass<const N: usize>(&mut self, operands: &[Expr], passes: [Pass; N]) -> [TokenStream; N] {
        let mut code = self.operands(&operands.iter().zip(passes).collect::<Vec<_>>()).into_iter();
        std::array::from_fn(|_| code.next().unwrap_or_default())
    }

    pub(super) fn pass_all(&mut self, operands: &[Expr], pass: Pass) -> Vec<TokenStream> {
        self.operands(&operands.iter().map(|operand| (operand, pass)).collect::<Vec<_>>())
    }

    pub(super) fn single(&mut self, operand: &Expr, pass: Pass) -> TokenStream {
        self.operands(&[(operand, pass)]).remove(0)
    }

    /// The operands to evaluate before the others, so that in `push(xs, len(xs))` the list is the last thing read.
    fn early_operands(&self, operands: &[(&Expr, Pass)]) -> Vec<usize> {
        let is_moved = |expr: &Expr| place(expr).is_some() && !self.is_copy(&expr.ty);
        let stays = |expr: &Expr| matches!(expr.kind, ExprKind::Literal(_) | ExprKind::Variable(_)) || is_moved(expr);
        let movers: Vec<usize> = (0..operands.len()).filter(|&at| !stays(operands[at].0)).collect();
        let mut early = 0;
        for (at, &(operand, pass)) in operands.iter().enumerate() {
            if let Some(taken) = place(operand).filter(|_| matches!(pass, Pass::Own | Pass::Typed) && is_moved(operand)) {
                let mut later = movers.iter().enumerate().skip(early).rev().take_while(|&(_, &later)| later > at);
                early = later.find(|&(_, &later)| reads(operands[later].0, &taken)).map_or(early, |(count, _)| count + 1);
            }
        }
        // A length can neither fail nor have an effect, so it may overtake an operand that consumes what it measures.
        let overtakes = |&at: &usize| match &operands[at].0.kind {
            ExprKind::Apply(Operation::Builtin(Builtin::Len), measured) => place(&measured[0]).is_some_and(|measured| {
                let consumes = |earlier: &Expr| !self.is_copy(&earlier.ty) && !is_view(earlier) && reads(earlier, &measured);
                operands[..at].iter().any(|(earlier, _)| consumes(earlier))
            }),
            _ => false,
        };
        let mut chosen: Vec<usize> = movers[early..].iter().copied().filter(overtakes).collect();
        chosen.extend(&movers[..early]);
        if !chosen.is_empty() && operands.iter().any(|(operand, _)| assigns(operand, &|_| true)) {
            chosen.clear();
        }
        chosen
    }

    fn in_order(&mut self, operands: &[(&Expr, Pass)], mut prepared: Vec<Option<TokenStream>>) -> (Vec<TokenStream>, Vec<Place>) {
        let mut held = vec![];
        let code = operands.iter().enumerate().map(|(at, &(operand, pass))| {
            let replaced =
                |root: Place| operands[at + 1..].iter().any(|(later, _)| assigns(later, &|variable| variable == root.variable));
            let code = prepared.get_mut(at).and_then(Option::take).unwrap_or_else(|| match pass {
                Pass::Own => self.owned(operand),
                Pass::Typed => self.typed(operand),
                _ if !root(operand).is_some_and(replaced) => self.view(operand, &mut held),
                // Without the braces, a variable that is moved or copied here would still be a place.
                _ => {
                    let value = self.typed(operand);
                    quote!(({ #value }))
                }
            });
            if pass == Pass::Lend { quote!((&#code)) } else { code }
        });
        (code.collect(), held)
    }

    /// The value, whose type Rust learns from its place.
    pub(super) fn owned(&mut self, expr: &Expr) -> TokenStream {
        let (before, value) = self.prepared(|writer| writer.evaluate(expr));
        if before.is_empty() { quote!((#value)) } else { quote!(({ #before #value })) }
    }

    /// The value, in a form that shows its type.
    pub(super) fn typed(&mut self, expr: &Expr) -> TokenStream {
        if let Some(Literal::Int(number)) = scalar(expr) {
            let number = syn::LitInt::new(&format!("{number}_i64"), proc_macro2::Span::call_site());
            return quote!((#number));
        }
        let (value, ty) = (self.owned(expr), self.rust(&expr.ty));
        if has_evident_type(expr) { value } else { quote!(value::typed::<#ty>(#value)) }
    }

    /// A place to read `expr` from. The caller records a read of what is added to `held` when it has done so.
    pub(super) fn view(&mut self, expr: &Expr, held: &mut Vec<Place>) -> TokenStream {
        match place(expr) {
            Some(place) => {
                held.push(place);
                self.path(expr, &mut vec![])
            }
            None => self.path(expr, held),
        }
    }

    fn path(&mut self, expr: &Expr, held: &mut Vec<Place>) -> TokenStream {
        match &expr.kind {
            ExprKind::Literal(Literal::String(text)) => quote!((*#text)),
            ExprKind::Variable(variable) => {
                let name = self.name(*variable);
                if self.lent.contains(variable) { quote!((*#name)) } else { quote!(#name) }
            }
            ExprKind::Const(id) => {
                let name = self.path_to(Callable::Const(*id));
                if scalar(&self.shared.program.consts[*id].value).is_some() { name } else { quote!((*#name()?)) }
            }
            ExprKind::Apply(Operation::Member(position), operands) => {
                let (base, field) = (self.view(&operands[0], held), self.field(&operands[0].ty, *position));
                if self.is_boxed_member(expr) { quote!((*#base.#field.value())) } else { quote!(#base.#field) }
            }
            ExprKind::Apply(Operation::Index, operands) if is_view(expr) => {
                let (code, more) = self.in_order(&[(&operands[0], Pass::Lend), (&operands[1], Pass::Own)], vec![]);
                held.extend(more);
                let at = self.at(expr.span, "index");
                quote!((*value::index(#(#code,)* #at)?))
            }
            _ => self.typed(expr),
        }
    }

    fn field(&self, owner: &Type, position: usize) -> TokenStream {
        match owner {
            Type::Named(id) => self.shared.names.member(*id, position).into_token_stream(),
            _ => syn::Index::from(position).into_token_stream(),
        }
    }

    fn is_boxed_member(&self, expr: &Expr) -> bool {
        matches!(base(expr), Some(Expr { ty: Type::Named(owner), .. }) if self.shared.types.is_boxed(*owner, &expr.ty))
    }

    /// Whether Rust sees `expr` as a `str` or a slice, and not as a `String` or a `Vec`.
    pub(super) fn is_slice(&self, expr: &Expr) -> bool {
        match &expr.kind {
            ExprKind::Variable(variable) => self.lent.contains(variable) && matches!(expr.ty, Type::String | Type::List(_)),
            kind => matches!(kind, ExprKind::Literal(Literal::String(_))),
        }
    }

    /// The value of a variable, a constant, a field or an item.
    pub(super) fn take(&mut self, expr: &Expr) -> TokenStream {
        if let (false, ExprKind::Apply(Operation::Member(_), operands)) = (is_view(expr), &expr.kind) {
            let base = self.typed(&operands[0]);
            return self.out_of(base, expr);
        }
        let mut held = vec![];
        let view = self.view(expr, &mut held);
        let site = held.pop().map(|place| self.flow.read(place));
        if self.is_copy(&expr.ty) {
            return view;
        }
        self.moved(expr, site, true).unwrap_or_else(|| self.cloned(expr, view))
    }

    /// Moves out of `expr`, if the read at `site` is its last. With `wanted`, a copy would be made otherwise.
    pub(super) fn moved(&mut self, expr: &Expr, site: Option<Site>, wanted: bool) -> Option<TokenStream> {
        let (Place { variable, path }, site) = (place(expr)?, site?);
        if std::iter::successors(base(expr), |&inner| base(inner)).any(|inner| self.is_boxed_member(inner)) {
            return None;
        }
        if wanted {
            self.takes.push(Take {
                site,
                variable,
                slight: !path.is_empty() && !matches!(expr.ty, Type::List(_) | Type::Map(..)),
            });
        }
        if self.lent.contains(&variable) || !self.facts.last.contains(&site) {
            return None;
        }
        let whole = self.path(base(expr).unwrap_or(expr), &mut vec![]);
        Some(self.out_of(whole, expr))
    }

    /// Moves the member that `expr` names, if it names one, out of `whole`.
    fn out_of(&self, whole: TokenStream, expr: &Expr) -> TokenStream {
        let ExprKind::Apply(Operation::Member(position), operands) = &expr.kind else { return whole };
        let field = self.field(&operands[0].ty, *position);
        if self.is_boxed_member(expr) { quote!(#whole.#field.into_inner()) } else { quote!(#whole.#field) }
    }

    pub(super) fn cloned(&self, expr: &Expr, view: TokenStream) -> TokenStream {
        if self.is_slice(expr) { quote!(#view.to_owned()) } else { quote!(#view.clone()) }
    }
}

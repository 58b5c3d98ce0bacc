//! Writes expressions.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::ext::IdentExt;

use super::Writer;
use super::operand::Pass::{self, Lend, Own, Typed, View};
use crate::emit::calls::Callable;
use crate::emit::print::literal;
use crate::emit::types::tuple;
use crate::model::{BinaryOp, Builtin, Constructor, Expr, ExprKind, HandleOperation, Literal, Operation, Type, TypeId, UnaryOp};
use crate::source::Span;

/// The literal that `expr` is, with its sign, unless it is a string.
pub fn scalar(expr: &Expr) -> Option<Literal> {
    match &expr.kind {
        ExprKind::Literal(Literal::String(_)) => None,
        ExprKind::Literal(literal) => Some(literal.clone()),
        ExprKind::Unary(UnaryOp::Negate, inner) => match inner.kind {
            ExprKind::Literal(Literal::Int(number)) => number.checked_neg().map(Literal::Int),
            ExprKind::Literal(Literal::Float(number)) => Some(Literal::Float(-number)),
            _ => None,
        },
        _ => None,
    }
}

/// Whether Rust can tell the type of `expr` from its code alone.
pub fn has_evident_type(expr: &Expr) -> bool {
    match &expr.kind {
        _ if matches!(scalar(expr), Some(Literal::Int(_))) => false,
        ExprKind::Apply(Operation::Builtin(Builtin::Map | Builtin::Fail), _) => false,
        ExprKind::Apply(Operation::Variant(Constructor::None | Constructor::Ok | Constructor::Err), _) => false,
        ExprKind::Apply(Operation::Variant(Constructor::Some) | Operation::Tuple, inner) => inner.iter().all(has_evident_type),
        ExprKind::Apply(Operation::List, items) => items.iter().any(has_evident_type),
        ExprKind::If(_, then, otherwise) => has_evident_type(then) || has_evident_type(otherwise),
        ExprKind::Match(_, cases) => cases.iter().any(|(_, case)| has_evident_type(case)),
        ExprKind::Sequence(parts) => parts.last().is_none_or(has_evident_type),
        _ => true,
    }
}

/// A number's literal needs no suffix beside another number.
fn numbers(left: &Expr, right: &Expr) -> [Pass; 2] {
    if scalar(left).is_some() && scalar(right).is_none() {
        [Own, Typed]
    } else {
        [Typed, if scalar(right).is_some() { Own } else { Typed }]
    }
}

impl Writer<'_> {
    /// The value of `expr`, without parentheses. It may need `self.before` to run first.
    pub(super) fn evaluate(&mut self, expr: &Expr) -> TokenStream {
        if let Some(scalar) = scalar(expr) {
            return literal(&scalar);
        }
        match &expr.kind {
            ExprKind::Literal(Literal::String(text)) if text.is_empty() => quote!(String::new()),
            ExprKind::Literal(text) => {
                let text = literal(text);
                quote!(String::from(#text))
            }
            ExprKind::Variable(_) | ExprKind::Const(_) => self.take(expr),
            ExprKind::Channel(id) => {
                let name = &self.shared.program.channels[*id].name;
                quote!(types::Channel::named(#name))
            }
            ExprKind::Apply(operation, operands) => self.apply(operation, operands, expr),
            ExprKind::Unary(UnaryOp::Not, operand) => {
                let operand = self.typed(operand);
                quote!(!#operand)
            }
            ExprKind::Unary(UnaryOp::Negate, operand) => self.checked(quote!(negate), &[(operand, Typed)], expr.span),
            ExprKind::Binary(operator, left, right) => self.binary(*operator, left, right, expr.span),
            ExprKind::If(..) | ExprKind::Match(..) => self.choice(expr, true),
            ExprKind::Sequence(parts) if parts.is_empty() => quote!(()),
            ExprKind::Sequence(_) | ExprKind::Set(..) | ExprKind::While(..) | ExprKind::For(..) => {
                self.flow.open_block();
                let block = self.block(expr, true);
                quote!({ #block })
            }
            ExprKind::Error => unreachable!("a checked program has no errors"),
        }
    }

    /// Calls a function of the runtime that can fail.
    pub(super) fn checked(&mut self, function: TokenStream, operands: &[(&Expr, Pass)], span: Span) -> TokenStream {
        let (operands, at) = (self.operands(operands), self.at(span, &function.to_string()));
        quote!(value::#function(#(#operands,)* #at)?)
    }

    fn apply(&mut self, operation: &Operation, operands: &[Expr], expr: &Expr) -> TokenStream {
        match operation {
            Operation::Function(id) => self.call(Callable::Function(*id), operands, expr.span),
            Operation::Builtin(builtin) => self.builtin(*builtin, operands, expr.span),
            Operation::Record { ty, fields } => {
                let (name, values) = (self.rust(&expr.ty), self.members(*ty, operands));
                let fields = fields.iter().map(|&position| self.shared.names.member(*ty, position));
                quote!(#name { #(#fields: #values),* })
            }
            Operation::Variant(constructor) => {
                let values = match constructor {
                    Constructor::Named(ty, _) => self.members(*ty, operands),
                    _ => self.pass_all(operands, Own),
                };
                self.variant(*constructor, &values)
            }
            Operation::List => {
                let items = self.pass_all(operands, Own);
                quote!(vec![#(#items),*])
            }
            Operation::Tuple => tuple(&self.pass_all(operands, Own)),
            Operation::Index if operands[0].ty == Type::Bytes => {
                self.checked(quote!(byte), &[(&operands[0], Lend), (&operands[1], Own)], expr.span)
            }
            Operation::Member(_) | Operation::Index => self.take(expr),
            Operation::Handle(operation) => self.handle(operation, operands),
        }
    }

    /// The values for a struct's or a variant's fields.
    fn members(&mut self, owner: TypeId, operands: &[Expr]) -> Vec<TokenStream> {
        let values = self.pass_all(operands, Own).into_iter().zip(operands);
        let types = &self.shared.types;
        values
            .map(|(value, field)| if types.is_boxed(owner, &field.ty) { quote!(types::Boxed::new(#value)) } else { value })
            .collect()
    }

    /// A variant, as a value or as a pattern.
    pub(super) fn variant(&self, constructor: Constructor, fields: &[TokenStream]) -> TokenStream {
        let name = match constructor {
            Constructor::Some => quote!(Some),
            Constructor::None => quote!(None),
            Constructor::Ok => quote!(Ok),
            Constructor::Err => quote!(Err),
            Constructor::Named(ty, position) => {
                let (ty, variant) = (self.rust(&Type::Named(ty)), self.shared.names.member(ty, position));
                quote!(#ty::#variant)
            }
        };
        if fields.is_empty() { name } else { quote!(#name(#(#fields),*)) }
    }

    fn handle(&mut self, operation: &HandleOperation, operands: &[Expr]) -> TokenStream {
        let [handle, peer] = if *operation == HandleOperation::List {
            let members = self.pass_all(operands, Own);
            [self.rust(&Type::Handle(crate::model::Handle::Peers)), quote!([#(#members),*])]
        } else {
            self.pass(operands, [View, Lend])
        };
        match operation {
            HandleOperation::List => quote!(#handle::from_iter(#peer)),
            HandleOperation::Me => quote!(process.me()),
            HandleOperation::Count => quote!(#handle.count()),
            HandleOperation::Head => quote!(#handle.head()),
            HandleOperation::Tail => quote!(#handle.tail()),
            HandleOperation::Without => quote!(#handle.without(#peer)),
            HandleOperation::FrameOf => quote!(#handle.of(#peer)),
            HandleOperation::Sent => quote!(#handle.sent()),
            HandleOperation::Received(None) => quote!(#handle.received()),
            HandleOperation::Received(Some(label)) => quote!(#handle.received_label(#label)),
        }
    }

    fn binary(&mut self, operator: BinaryOp, left: &Expr, right: &Expr, span: Span) -> TokenStream {
        let function = match (operator, &left.ty, &right.ty) {
            (BinaryOp::And, ..) => return self.lazy(left, quote!(&&), right),
            (BinaryOp::Or, ..) => return self.lazy(left, quote!(||), right),
            (BinaryOp::Equal, ..) => return self.compare(left, quote!(==), right, false),
            (BinaryOp::NotEqual, ..) => return self.compare(left, quote!(!=), right, false),
            (BinaryOp::Less, ..) => return self.compare(left, quote!(<), right, true),
            (BinaryOp::LessOrEqual, ..) => return self.compare(left, quote!(<=), right, true),
            (BinaryOp::Greater, ..) => return self.compare(left, quote!(>), right, true),
            (BinaryOp::GreaterOrEqual, ..) => return self.compare(left, quote!(>=), right, true),
            (BinaryOp::Add, Type::String | Type::Bytes, _) => {
                let operands = self.operands(&[(left, Typed), (right, Lend)]);
                let (left, right) = (&operands[0], &operands[1]);
                return quote!(#left + #right);
            }
            (BinaryOp::Add, Type::List(_), _) => {
                let (function, right) = match &right.kind {
                    ExprKind::Apply(Operation::List, items) if items.len() == 1 => (quote!(push), (&items[0], Own)),
                    _ => (quote!(join), (right, Typed)),
                };
                let operands = self.operands(&[(left, Typed), right]);
                return quote!(value::#function(#(#operands),*));
            }
            (BinaryOp::Add, ..) => quote!(add),
            (BinaryOp::Subtract, ..) => quote!(subtract),
            (BinaryOp::Multiply, Type::Duration, _) => quote!(scale),
            (BinaryOp::Multiply, _, Type::Duration) => quote!(times),
            (BinaryOp::Multiply, ..) => quote!(multiply),
            (BinaryOp::Divide, Type::Duration, _) => quote!(split),
            (BinaryOp::Divide, ..) => quote!(divide),
            (BinaryOp::Remainder, ..) => quote!(remainder),
        };
        let [first, second] = numbers(left, right);
        self.checked(function, &[(left, first), (right, second)], span)
    }

    fn lazy(&mut self, left: &Expr, operator: TokenStream, right: &Expr) -> TokenStream {
        let left = self.typed(left);
        let decided = self.flow.mark();
        let right = self.owned(right);
        self.flow.join([decided]);
        quote!(#left #operator #right)
    }

    fn compare(&mut self, left: &Expr, operator: TokenStream, right: &Expr, orders: bool) -> TokenStream {
        let slices = [left, right].map(|side| self.is_slice(side));
        let passes =
            if self.is_copy(&left.ty) { numbers(left, right) } else { slices.map(|slice| if slice { Lend } else { View }) };
        let mut sides = self.operands(&[(left, passes[0]), (right, passes[1])]);
        if orders && slices[0] != slices[1] {
            let whole = &mut sides[usize::from(slices[0])];
            whole.extend(if left.ty == Type::String { quote!(.as_str()) } else { quote!(.as_slice()) });
        }
        let (left, right) = (&sides[0], &sides[1]);
        quote!(#left #operator #right)
    }

    /// How this function names `callee`.
    pub(super) fn path_to(&self, callee: Callable) -> TokenStream {
        let name = &self.signatures.names[&callee];
        match (self.own.is_local(), callee.is_local()) {
            (false, true) => quote!(local::#name),
            _ if self.namespace.has(name) => quote!(self::#name),
            _ => name.into_token_stream(),
        }
    }

    pub(super) fn arguments(&mut self, callee: Callable, arguments: &[Expr]) -> Vec<TokenStream> {
        let passes = self.signatures.parameters[&callee].iter().map(|parameter| if parameter.lent { Lend } else { Own });
        self.operands(&arguments.iter().zip(passes).collect::<Vec<_>>())
    }

    /// Calls `callee`, and gives its result.
    pub(super) fn call(&mut self, callee: Callable, arguments: &[Expr], span: Span) -> TokenStream {
        let purpose = self.signatures.names[&callee].unraw().to_string();
        let (mut arguments, at) = (self.arguments(callee, arguments), self.at(span, &purpose));
        if matches!(callee, Callable::Function(id) if self.shared.program.functions[id].body.is_none()) {
            arguments.push(at.clone());
        }
        let outcome = self.shared.calls.form(callee).run(&self.path_to(callee), &arguments, &at);
        quote!(#outcome?)
    }
}

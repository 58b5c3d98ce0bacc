//! Rewrites generated syntax into the form that a person would write. No rule changes what the code does.

use quote::ToTokens;
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{BinOp, Block, Expr, ExprUnary, Member, Stmt, Token, UnOp, parse_quote};

use super::print::Mentions;

pub fn tidy(file: &mut syn::File) {
    Tidy.visit_file_mut(file);
}

struct Tidy;

fn take(expr: &mut Expr) -> Expr {
    std::mem::replace(expr, Expr::PLACEHOLDER)
}

/// `r` of `*r`. The generator dereferences nothing but references.
fn reference(expr: &mut Expr) -> Option<Expr> {
    if let Expr::Unary(ExprUnary { op: UnOp::Deref(_), expr, .. }) = expr { Some(take(expr)) } else { None }
}

fn drop_dereference(expr: &mut Expr) {
    if let Some(inner) = reference(expr) {
        *expr = inner;
    }
}

fn variable(expr: &Expr) -> Option<&syn::Ident> {
    if let Expr::Path(path) = expr { path.path.get_ident() } else { None }
}

/// The expression that is true when `expr` is false, if it needs no `!`.
fn opposite(expr: &mut Expr) -> Option<Expr> {
    match expr {
        Expr::Unary(ExprUnary { op: UnOp::Not(_), expr, .. }) => return Some(take(expr)),
        Expr::Binary(binary) => {
            binary.op = match binary.op {
                BinOp::Eq(_) => parse_quote!(!=),
                BinOp::Ne(_) => parse_quote!(==),
                BinOp::Lt(_) => parse_quote!(>=),
                BinOp::Le(_) => parse_quote!(>),
                BinOp::Gt(_) => parse_quote!(<=),
                BinOp::Ge(_) => parse_quote!(<),
                _ => return None,
            }
        }
        _ => return None,
    }
    Some(take(expr))
}

/// `xs.push(x)` for `xs = value::push(xs, x)`, and the like.
fn in_place(target: &Expr, value: &mut Expr) -> Option<Expr> {
    let name = variable(target)?;
    let mentions = |expr: &Expr| Mentions::of([&expr.to_token_stream()]).others.contains(&name.to_string());
    match value {
        Expr::Binary(sum) if matches!(sum.op, BinOp::Add(_)) && variable(&sum.left) == Some(name) && !mentions(&sum.right) => {
            sum.op = parse_quote!(+=);
            Some(take(value))
        }
        Expr::Call(call) if call.args.first().and_then(variable) == Some(name) && !call.args.iter().skip(1).any(mentions) => {
            let mut method: syn::ExprMethodCall = match call.func.to_token_stream().to_string().as_str() {
                "value :: push" => parse_quote!(#name.push()),
                "value :: insert" => parse_quote!(#name.insert()),
                "value :: join" => parse_quote!(#name.extend()),
                _ => return None,
            };
            method.args = call.args.iter_mut().skip(1).map(take).collect();
            Some(Expr::MethodCall(method))
        }
        _ => None,
    }
}

/// `f()` for a result of `Ok(f()?)`.
fn forward(result: &mut Expr) {
    if let Expr::Call(call) = result
        && variable(&call.func).is_some_and(|name| name == "Ok")
        && let Some(Expr::Try(tried)) = call.args.first_mut()
    {
        *result = take(&mut tried.expr);
    }
}

/// Drops `return` where a function ends anyway.
fn end_plainly(block: &mut Block) {
    let Some(Stmt::Expr(last, semicolon)) = block.stmts.last_mut() else { return };
    match last {
        Expr::Return(syn::ExprReturn { expr: Some(value), .. }) => (*last, *semicolon) = (take(value), None),
        _ if semicolon.is_none() => end_each_arm(last),
        _ => {}
    }
}

fn end_each_arm(expr: &mut Expr) {
    match expr {
        Expr::If(syn::ExprIf { then_branch, else_branch: Some((_, otherwise)), .. }) => {
            end_plainly(then_branch);
            end_each_arm(otherwise);
        }
        Expr::Match(choice) => choice.arms.iter_mut().for_each(|arm| end_each_arm(&mut arm.body)),
        Expr::Block(block) if block.label.is_none() => end_plainly(&mut block.block),
        _ => {}
    }
}

impl VisitMut for Tidy {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        visit_mut::visit_expr_mut(self, expr);
        let simpler = match expr {
            // The printer puts back those that are needed.
            Expr::Paren(inner) => Some(take(&mut inner.expr)),
            Expr::Reference(inner) => reference(&mut inner.expr),
            Expr::Unary(ExprUnary { op: UnOp::Not(_), expr, .. }) => opposite(expr),
            Expr::Field(syn::ExprField { base, .. }) | Expr::MethodCall(syn::ExprMethodCall { receiver: base, .. }) => {
                drop_dereference(base);
                None
            }
            Expr::Return(syn::ExprReturn { expr: Some(result), .. }) => {
                forward(result);
                None
            }
            Expr::If(syn::ExprIf { else_branch: Some((_, otherwise)), .. }) => {
                if let Expr::Block(block) = &mut **otherwise
                    && let [Stmt::Expr(inner @ Expr::If(_), None)] = &mut block.block.stmts[..]
                {
                    **otherwise = take(inner);
                }
                None
            }
            Expr::Async(block) => {
                end_plainly(&mut block.block);
                None
            }
            Expr::Closure(closure) => {
                end_each_arm(&mut closure.body);
                None
            }
            _ => None,
        };
        if let Some(simpler) = simpler {
            *expr = simpler;
        }
    }

    fn visit_stmt_mut(&mut self, statement: &mut Stmt) {
        visit_mut::visit_stmt_mut(self, statement);
        if let Stmt::Expr(expr, Some(_)) = statement
            && let Expr::Assign(assignment) = expr
            && let Some(simpler) = in_place(&assignment.left, &mut assignment.right)
        {
            *expr = simpler;
        }
    }

    fn visit_field_value_mut(&mut self, field: &mut syn::FieldValue) {
        self.visit_expr_mut(&mut field.expr);
        if matches!(&field.member, Member::Named(name) if variable(&field.expr) == Some(name)) {
            field.colon_token = None;
        }
    }

    fn visit_macro_mut(&mut self, call: &mut syn::Macro) {
        if call.path.is_ident("vec")
            && let Ok(mut items) = call.parse_body_with(Punctuated::<Expr, Token![,]>::parse_terminated)
        {
            items.iter_mut().for_each(|item| self.visit_expr_mut(item));
            call.tokens = items.into_token_stream();
        }
    }

    fn visit_item_fn_mut(&mut self, function: &mut syn::ItemFn) {
        self.visit_block_mut(&mut function.block);
        end_plainly(&mut function.block);
    }
}

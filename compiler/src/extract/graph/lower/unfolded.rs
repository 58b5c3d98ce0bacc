//! A callee's statements in place of its call. A recursion by tail calls becomes a loop, and any other stays a call.

use super::{Edge, Lowerer};
use crate::extract::parts::{name, variable};
use crate::source::Span;
use crate::structure::unlabelled::NODES;
use crate::syntax::ast::{StatementKind as S, *};
use crate::syntax::limits::DEPTH;

/// A procedure with its caller's names for what is passed, and with variables that no other text has.
pub struct Unfolded {
    /// The same for calls that differ only in their values.
    pub key: String,
    /// Each with its argument.
    pub parameters: Vec<(Place, Option<Type>, Expr)>,
    pub results: Vec<Option<Type>>,
    pub block: Block,
}

pub struct OpenCall {
    key: String,
    parameters: Vec<Place>,
    results: Vec<Option<Type>>,
    bindings: Vec<Place>,
    is_tail: bool,
    head: usize,
    recurs: bool,
    returns: Vec<Edge>,
}

fn assignment((place, ty, value): (Place, Option<Type>, Expr)) -> Statement {
    Statement { span: value.span, kind: S::Assign { place, ty, value } }
}

impl Lowerer<'_> {
    /// Lowers `statement` if it is a call to unfold, or ends one.
    pub(super) fn unfolds(&mut self, Statement { span, kind }: &Statement) -> bool {
        match (kind, self.calls.last()) {
            (S::Call { bindings, call, fillings }, _) => return fillings.is_empty() && self.unfold(call, bindings, false, *span),
            (S::TailCall(call), Some(open)) => {
                let bindings = open.bindings.clone();
                if !self.unfold(call, &bindings, true, *span) {
                    let kind = S::Call { bindings, call: call.clone(), fillings: Vec::new() };
                    self.statement(Statement { span: *span, kind });
                }
            }
            (S::Return(values), Some(open)) => {
                let result = |(position, (Located { at, value }, ty)): (usize, (&Located, &Option<Type>))| {
                    let ignored = || Place { at: at.clone(), variable: name("_", at.span) };
                    assignment((open.bindings.get(position).cloned().unwrap_or_else(ignored), ty.clone(), value.clone()))
                };
                self.statements(values.iter().zip(&open.results).enumerate().map(result).collect());
            }
            _ => return false,
        }
        self.calls.last_mut().into_iter().for_each(|open| open.returns.append(&mut self.open));
        true
    }

    fn unfold(&mut self, call: &Call, bindings: &[Place], is_tail: bool, span: Span) -> bool {
        let has_room = self.nodes.len() < NODES && self.depth + self.calls.len() < DEPTH;
        let Some(Unfolded { key, parameters, results, block }) = (self.lowering.unfold)(call) else { return false };
        let earlier = self.calls.iter().position(|open| open.key == key);
        let is_loop = |earlier: usize| is_tail && self.calls[earlier + 1..].iter().all(|open| open.is_tail);
        if !earlier.map_or(has_room, is_loop) || !(bindings.is_empty() || bindings.len() == results.len()) {
            return false;
        }
        let places: Vec<Place> = parameters.iter().map(|(place, ..)| place.clone()).collect();
        self.statements(parameters.into_iter().map(assignment).collect());
        if let Some(earlier) = earlier {
            // The arguments may read the parameters, so these change only once all are evaluated.
            let pairs = self.calls[earlier].parameters.iter().zip(&places);
            self.statements(pairs.map(|(own, next)| assignment((own.clone(), None, variable(&next.variable)))).collect());
            self.calls[earlier].recurs = true;
            self.lead_to(self.calls[earlier].head);
        } else if !self.open.is_empty() {
            let (head, bindings, returns) = (self.skip(span), bindings.to_vec(), Vec::new());
            self.calls.push(OpenCall { key, parameters: places, results, bindings, is_tail, head, recurs: false, returns });
            let loops = std::mem::take(&mut self.loops);
            self.statements(block.statements);
            self.loops = loops;
            let Some(OpenCall { recurs, returns, .. }) = self.calls.pop() else { return true };
            self.open.extend(returns);
            if recurs {
                self.close_round(head);
            }
        }
        true
    }
}

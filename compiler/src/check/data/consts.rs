//! Checks constants: their values have no effect and do not depend on themselves, even through functions.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use super::DataChecker;
use super::builtins::has_effect;
use super::scope::Locals;
use crate::diagnostic::{Diagnostic, Kind};
use crate::model::{Const, ExprKind, Operation, VarId};
use crate::source::Span;

impl DataChecker<'_> {
    pub(super) fn declare_consts(&mut self) {
        self.const_types = self.items.consts.clone().iter().map(|(_, _, ty, _)| self.resolve_type(ty, &Vec::new())).collect();
    }

    pub(super) fn define_consts(&mut self) {
        for ((item, name, _, value), ty) in self.items.consts.clone().into_iter().zip(self.const_types.clone()) {
            self.tainted = false;
            let first = VarId(self.program.variables.len());
            let mut value = self.expr(&mut Locals::default(), value, Some(&ty));
            self.settle_variables(first);
            self.settle_expr(&mut value);
            self.program.consts.push(Const { name: name.text.clone(), doc: item.doc.clone(), span: name.span, value });
        }
    }

    pub(super) fn check_const_dependencies(&mut self) {
        let consts = self.program.consts.len();
        let mut graph = self.uses();
        // Each group comes after all that it uses.
        for group in kosaraju_scc(&graph) {
            let uses = group.iter().flat_map(|node| graph.neighbors(*node).chain([*node]));
            let effect = uses.filter_map(|node| graph[node]).min();
            let Some(first) = group.iter().min().copied().filter(|node| node.index() < consts) else {
                group.iter().for_each(|node| graph[*node] = effect);
                continue;
            };
            // The constant is reported here, so what uses it is not.
            group.iter().for_each(|node| graph[*node] = None);
            let Const { name, span, .. } = &self.program.consts[first.index()];
            if group.len() > 1 || graph.contains_edge(first, first) {
                let error = Diagnostic::error(Kind::Type, "circular-constant", *span, format!("`{name}` is defined by itself"));
                self.report(error.help("its value may use other constants and functions, but none that uses it in turn"));
            } else if let Some(effect) = effect {
                let error =
                    Diagnostic::error(Kind::Type, "effect-in-constant", *span, format!("the value of `{name}` has an effect"));
                self.report(
                    error.label(effect, "here").help("a constant is the same everywhere and always; make this a function"),
                );
            }
        }
    }

    /// The constants, then the functions as written, each with an effect of its own, and an edge to all that it uses.
    fn uses(&self) -> DiGraph<Option<Span>, ()> {
        let functions = &self.program.functions[..self.items.functions.len()];
        let consts = self.program.consts.iter().map(|constant| Some(&constant.value));
        let bodies: Vec<_> = consts.chain(functions.iter().map(|function| function.body.as_ref())).collect();
        let mut graph = DiGraph::new();
        let nodes: Vec<NodeIndex> = bodies.iter().map(|_| graph.add_node(None)).collect();
        for (&node, body) in nodes.iter().zip(bodies) {
            let Some(body) = body else { continue };
            body.walk(&mut |expr| match expr.kind {
                ExprKind::Const(id) => _ = graph.add_edge(node, nodes[id.0], ()),
                ExprKind::Apply(Operation::Function(id), _) => {
                    graph.add_edge(node, nodes[self.program.consts.len() + self.as_written(id).0], ());
                }
                ExprKind::Apply(Operation::Builtin(builtin), _) if has_effect(builtin) => {
                    _ = graph[node].get_or_insert(expr.span)
                }
                _ => {}
            });
        }
        graph
    }
}

use super::*;
use crate::model::{BodyId, Expr, ExprKind, Literal, RoleId, Type};
use crate::projection::endpoint::{Node, RoutineKind};
use crate::source::Span;

fn routine(successors: &[Vec<usize>]) -> Routine {
    let span = Span::default();
    let value = Expr { span, ty: Type::Bool, kind: ExprKind::Literal(Literal::Bool(true)) };
    let node = |next: &Vec<usize>| {
        let action = match next.len() {
            0 => Action::Return(vec![]),
            1 => Action::Assign { variable: None, value: value.clone() },
            2 => Action::If { condition: value.clone() },
            _ => Action::Either,
        };
        Node { span, action, next: next.iter().copied().map(NodeId).collect() }
    };
    let nodes = successors.iter().map(node).collect();
    let (body, role, kind) = (BodyId(0), RoleId(0), RoutineKind::Root);
    Routine { body, process: "p".into(), role, span, kind, parameters: vec![], results: vec![], nodes }
}

/// Runs steps along random choices, and checks each against the graph.
struct Walk<'a> {
    graph: &'a [Vec<usize>],
    expected: usize,
    fuel: usize,
    random: fastrand::Rng,
}

impl Walk<'_> {
    /// `Err(None)` is the end of the walk.
    fn visit(&mut self, node: NodeId) -> Result<usize, Option<Step>> {
        assert_eq!(node.0, self.expected, "in {:?}", self.graph);
        let next = &self.graph[node.0];
        self.fuel = self.fuel.checked_sub(1).filter(|_| !next.is_empty()).ok_or(None)?;
        let arm = self.random.usize(..next.len());
        self.expected = next[arm];
        Ok(arm)
    }

    fn run(&mut self, steps: &[Step]) -> Result<(), Option<Step>> {
        steps.iter().try_for_each(|step| match step {
            Step::Do(node) | Step::Repeat(node) => self.visit(*node).map(drop),
            Step::Branch { node, arms } => self.visit(*node).and_then(|arm| self.run(&arms[arm])),
            Step::Break(_) | Step::Continue(_) => Err(Some(step.clone())),
            Step::Block { label, body } => {
                self.run(body).or_else(|jump| if jump == Some(Step::Break(*label)) { Ok(()) } else { Err(jump) })
            }
            Step::Loop { label, body } | Step::While { label, body, .. } | Step::For { label, body, .. } => loop {
                if let Step::While { node, holds, .. } = step
                    && (self.visit(*node)? == 0) != *holds
                {
                    return Ok(());
                }
                match self.run(body) {
                    Err(Some(Step::Break(target))) if target == *label => return Ok(()),
                    Err(Some(Step::Continue(target))) if target == *label => {}
                    other => other?,
                }
            },
        })
    }
}

fn check_paths(graph: &[Vec<usize>]) -> Vec<Step> {
    let steps = structure(&routine(graph), None);
    for seed in 0..20 {
        let mut walk = Walk { graph, expected: 0, fuel: 200, random: fastrand::Rng::with_seed(seed) };
        assert_eq!(walk.run(&steps), Err(None), "in {graph:?}");
    }
    steps
}

/// How many steps there are, and how deeply they nest.
fn measure(steps: &[Step]) -> (usize, usize) {
    let inner = steps.iter().flat_map(|step| match step {
        Step::Branch { arms, .. } => arms.iter().collect(),
        Step::Loop { body, .. } | Step::While { body, .. } | Step::For { body, .. } | Step::Block { body, .. } => vec![body],
        _ => vec![],
    });
    inner.map(|body| measure(body)).fold((steps.len(), 0), |(size, depth), inner| (size + inner.0, depth.max(inner.1 + 1)))
}

#[test]
fn steps_have_the_paths_of_any_graph() {
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..3000 {
        let count = random.usize(1..if round % 10 == 0 { 60 } else { 10 });
        let mut graph = vec![vec![]; count];
        (1..count).for_each(|at| graph[random.usize(at.saturating_sub(3)..at)].push(at));
        for _ in 0..random.usize(..12) {
            graph[random.usize(..count)].push(random.usize(..count));
        }
        graph.iter_mut().for_each(|next| random.shuffle(next));
        check_paths(&graph);
    }
}

#[test]
fn a_loop_with_a_test_and_an_early_return_reads_as_written() {
    let steps = check_paths(&[vec![1, 4], vec![2, 3], vec![], vec![0], vec![]]);
    let early = Step::Branch { node: NodeId(1), arms: vec![vec![Step::Do(NodeId(2))], vec![]] };
    let body = vec![early, Step::Do(NodeId(3))];
    assert_eq!(steps, [Step::While { label: Label(0), node: NodeId(0), holds: true, body }, Step::Do(NodeId(4))]);
}

#[test]
fn thousands_of_choices_in_a_row_stay_flat() {
    const END: usize = 15_000;
    type Shape = fn(usize) -> [Vec<usize>; 3];
    let shapes: [Shape; 6] = [
        |at| [vec![at + 1, at + 2], vec![at + 3], vec![at + 3]],
        |at| [vec![at + 1, at + 2], vec![], vec![at + 3]],
        |at| [vec![at + 2, at + 1], vec![END], vec![at + 3]],
        |at| [vec![at + 1, at + 2], vec![0], vec![at + 3]],
        |at| [vec![at + 1, at + 2, at + 3], vec![], vec![END]],
        |at| [vec![at + 1], vec![at + 2, at + 3], vec![at]],
    ];
    for shape in shapes {
        let graph: Vec<_> = (0..END).step_by(3).flat_map(shape).chain([vec![END + 1], vec![]]).collect();
        let (size, depth) = measure(&check_paths(&graph));
        assert!(size < 2 * END && depth < 20, "{size} steps, {depth} deep, for {:?}", shape(0));
    }
}

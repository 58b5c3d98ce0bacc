//! Writes what the compiler infers into the sources. Each step is kept only if the project still checks.

use indexmap::IndexMap;

use super::protocols::{self, InferredProtocol, inferred_protocols};
use super::{Edit, Texts, apply, selections};
use crate::compile::Compilation;
use crate::format;
use crate::manifest::Selections;
use crate::project::Project;
use crate::projection::endpoint::InferredSelection;
use crate::source::Span;

/// A written selection can make a process differ between the branches of an outer choice, which takes another round.
const MOST_ROUNDS: usize = 16;

/// Halving compiles the project about twice for each thing that cannot be written, and each build writes one project out.
const MOST_TRIALS: usize = 64;

/// What to write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    Everything,
    /// The protocol for which this `_` stands.
    Protocol(Span),
    /// The selections of the choice that this statement makes.
    Choice(Span),
}

#[derive(Debug, Default)]
pub struct Fixed {
    pub texts: Texts,
    pub protocols: usize,
    pub choices: usize,
    /// What could not be written: each place as `file:line:column`, with the reason.
    pub left: Vec<(String, &'static str)>,
}

/// `project` with selections inferred, whatever its manifest says.
pub fn lenient(project: &Project) -> Project {
    let mut project = project.edited(&Texts::new());
    project.manifest.project.selections = Selections::Infer;
    project
}

/// The places at which something can be written, given the compilation of the [`lenient`] project.
pub fn sites(project: &Project, compilation: &Compilation) -> Vec<Scope> {
    let Some(projection) = &compilation.projection else { return Vec::new() };
    let blanks = inferred_protocols(project, &compilation.program).into_iter().map(|protocol| Scope::Protocol(protocol.blank));
    let choices = projection.selections.iter().map(|selection| selection.statement).filter(|choice| project.owns(choice.file));
    let mut sites: Vec<_> = blanks.chain(choices.map(Scope::Choice)).collect();
    sites.sort();
    sites.dedup();
    sites
}

/// Changes nothing in a project with an error other than a missing selection.
pub fn fix(project: &Project, scope: Scope) -> Fixed {
    let mut draft = Draft::of(project);
    if draft.compilation.projection.is_none() {
        return draft.fixed;
    }
    match scope {
        Scope::Protocol(blank) => draft.write_protocols(|uses| uses.iter().any(|used| used.blank == blank)),
        Scope::Choice(statement) => _ = draft.write_selections(|choice| choice == statement),
        Scope::Everything => {
            draft.write_protocols(|_| true);
            if (0..MOST_ROUNDS).all(|_| draft.write_selections(|_| true)) {
                // Some selection does not help where it is written, and each round has only repeated it.
                draft = Draft::of(project);
                draft.write_protocols(|_| true);
            }
            draft.note_what_is_left();
        }
    }
    // A file in the canonical layout stays in it.
    for (old, new) in project.packages[0].files.iter().zip(&draft.project.packages[0].files) {
        let before = &project.sources.file(old.id).text;
        if let Some(text) = draft.fixed.texts.get_mut(&old.id)
            && format::source(old, before).as_ref() == Some(before)
            && let Some(formatted) = format::source(new, text)
        {
            *text = formatted;
        }
    }
    draft.fixed
}

/// The project with what it infers written out, in its dependencies too, as far as it still `fits`. It must fit as it is.
pub(crate) fn written_out(project: &Project, fits: &dyn Fn(&Compilation) -> bool) -> Option<Project> {
    let mut draft = Some(Draft { fits, trials: MOST_TRIALS, in_dependencies: true, ..Draft::of(project) })
        .filter(|draft| fits(&draft.compilation))?;
    // Selections shape the code, so they come first.
    _ = (0..MOST_ROUNDS).all(|_| draft.write_selections(|_| true));
    draft.trials = MOST_TRIALS;
    draft.write_protocols(|_| true);
    Some(draft.project)
}

struct Draft<'a> {
    project: Project,
    compilation: Compilation,
    fixed: Fixed,
    /// Whether to keep a step.
    fits: &'a dyn Fn(&Compilation) -> bool,
    /// How many more steps it may try.
    trials: usize,
    in_dependencies: bool,
}

impl Draft<'_> {
    fn of(project: &Project) -> Self {
        let (project, fits) = (lenient(project), &|compilation: &Compilation| compilation.projection.is_some());
        Draft {
            compilation: project.compile(),
            project,
            fixed: Fixed::default(),
            fits,
            trials: usize::MAX,
            in_dependencies: false,
        }
    }

    fn write_protocols(&mut self, wanted: impl Fn(&[&InferredProtocol]) -> bool) {
        let inferred = inferred_protocols(&self.project, &self.compilation.program);
        let mut by_name: IndexMap<&str, Vec<_>> = IndexMap::new();
        inferred.iter().for_each(|used| by_name.entry(&used.name).or_default().push(used));
        let ambiguous: Vec<_> =
            inferred.windows(2).filter(|pair| pair[0].blank == pair[1].blank).map(|pair| pair[0].blank).collect();
        let groups: Vec<_> = by_name
            .into_values()
            .filter(|uses| wanted(uses) && uses.iter().all(|used| !ambiguous.contains(&used.blank)))
            .collect();
        self.fixed.protocols += self.keep_what_checks(&groups, |project, chosen| {
            chosen.iter().flat_map(|uses| protocols::edits(project, uses)).collect()
        });
    }

    /// Returns whether it wrote any.
    fn write_selections(&mut self, wanted: impl Fn(Span) -> bool) -> bool {
        let mut by_choice: IndexMap<Span, Vec<InferredSelection>> = IndexMap::new();
        for selection in self.compilation.projection.iter().flat_map(|projection| &projection.selections) {
            by_choice.entry(selection.statement).or_default().push(selection.clone());
        }
        by_choice.retain(|choice, _| wanted(*choice) && (self.in_dependencies || self.project.owns(choice.file)));
        let groups: Vec<_> = by_choice.into_values().collect();
        let written = self.keep_what_checks(&groups, |project, chosen| {
            selections::edits(project, &chosen.iter().copied().flatten().collect::<Vec<_>>())
        });
        self.fixed.choices += written;
        written > 0
    }

    /// Writes as many groups as will check together, found by halving. Returns their number.
    fn keep_what_checks<G>(&mut self, groups: &[G], edits: impl Fn(&Project, &[&G]) -> Vec<Edit>) -> usize {
        let (mut kept, mut best, mut waiting) = (Vec::new(), None, vec![groups]);
        while let Some(next) = waiting.pop() {
            let chosen: Vec<&G> = kept.iter().copied().chain(next).collect();
            let texts = apply(&self.project.sources, &edits(&self.project, &chosen));
            if texts.is_empty() || self.trials == 0 {
                continue;
            }
            self.trials -= 1;
            let project = self.project.edited(&texts);
            let compilation = project.compile();
            if (self.fits)(&compilation) {
                (kept, best) = (chosen, Some((texts, project, compilation)));
            } else if next.len() > 1 {
                let (first, second) = next.split_at(next.len() / 2);
                waiting.extend([second, first]);
            }
        }
        if let Some((texts, project, compilation)) = best {
            (self.project, self.compilation) = (project, compilation);
            self.fixed.texts.extend(texts);
        }
        kept.len()
    }

    fn note_what_is_left(&mut self) {
        let sessions = self.compilation.program.sessions.iter().map(|session| session.protocol_span);
        let blanks = sessions.filter(|span| self.project.sources.text(*span) == "_" && self.project.owns(span.file));
        let blanks = blanks.map(|blank| (blank, "no one protocol can be declared for this `_`"));
        let selections = self.compilation.projection.iter().flat_map(|projection| &projection.selections);
        let choices = selections.map(|selection| selection.statement).filter(|choice| self.project.owns(choice.file));
        let choices = choices.map(|choice| (choice, "the selections of this choice cannot be written as statements"));
        let left: std::collections::BTreeSet<_> = blanks.chain(choices).collect();
        self.fixed.left = left.into_iter().map(|(span, reason)| (self.project.sources.position(span), reason)).collect();
    }
}

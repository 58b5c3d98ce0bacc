//! Writes a protocol from what was said in a session.

use super::Writer;
use super::scope::Session;

const PARTIES: [&str; 4] = ["A", "B", "C", "D"];

#[derive(Clone)]
pub enum Step {
    Message(usize, usize),
    /// The chooser, and each branch with its first receiver.
    Choice(usize, Vec<(usize, String, Vec<Step>)>),
    Label(usize, usize, String),
    /// With the name of the rest, and its party.
    Delegation(usize, usize, String, usize),
    /// What follows is a protocol of this name.
    Rest(String),
    Include(String, Vec<usize>),
    Loop(Vec<Step>),
    Break,
    Continue,
    Return,
    /// A branch that the protocol leaves out. Its rests must still be written.
    Aside(Vec<Step>),
}

/// The text that follows the steps at their end, after a `break` and after a `continue`.
#[derive(Clone, Default)]
struct Exits {
    end: String,
    on_break: String,
    on_continue: String,
}

pub fn says_anything(steps: &[Step]) -> bool {
    steps.iter().any(|step| !matches!(step, Step::Rest(_) | Step::Break | Step::Continue | Step::Return | Step::Aside(_)))
}

impl Writer {
    pub(super) fn finish(&mut self, session: &Session) {
        if session.due.is_none() {
            let name = if session.protocol == "_" { self.name("Unused") } else { session.protocol.clone() };
            self.protocol(&name, session.parties, &session.steps);
        }
    }

    pub(super) fn protocol(&mut self, name: &str, parties: usize, steps: &[Step]) {
        let text = self.steps(parties, steps, &Exits::default());
        self.define(name, parties, &text);
    }

    /// Returns the step that includes it.
    fn define(&mut self, name: &str, parties: usize, steps: &str) -> String {
        let head = format!("{name}({})", PARTIES[..parties].join(", "));
        self.items.push(format!("protocol {head} {{\n{steps}}}"));
        format!("{head};\n")
    }

    /// The steps as one include, or as nothing.
    fn named(&mut self, parties: usize, steps: &[Step], exits: &Exits) -> String {
        let (text, name) = (self.steps(parties, steps, exits), self.name("Then"));
        if text.lines().count() < 2 { text } else { self.define(&name, parties, &text) }
    }

    fn steps(&mut self, parties: usize, steps: &[Step], exits: &Exits) -> String {
        let [step, rest @ ..] = steps else { return exits.end.clone() };
        let first = match step {
            Step::Message(from, to) => format!("{} -> {}: value(Int);", PARTIES[*from], PARTIES[*to]),
            Step::Label(from, to, label) => format!("{} -> {}[{label}];", PARTIES[*from], PARTIES[*to]),
            Step::Delegation(from, to, name, party) => {
                format!("{} -> {}: job({name}@{});", PARTIES[*from], PARTIES[*to], PARTIES[*party])
            }
            Step::Include(name, own) => {
                format!("{name}({});", own.iter().map(|party| PARTIES[*party]).collect::<Vec<_>>().join(", "))
            }
            Step::Rest(name) => {
                let text = self.steps(parties, rest, exits);
                self.define(name, parties, &text);
                return text.lines().next().map_or(String::new(), |_| format!("{name}({});\n", PARTIES[..parties].join(", ")));
            }
            Step::Choice(from, branches) => {
                let exits = Exits { end: self.named(parties, rest, exits), ..exits.clone() };
                let only = Some(branches[0].0).filter(|first| branches.iter().all(|(to, ..)| to == first));
                self.constructs.extend(only.is_none().then_some("choice among receivers"));
                let mut text =
                    format!("choice {}{} {{\n", PARTIES[*from], only.map_or(String::new(), |to| format!(" -> {}", PARTIES[to])));
                for (to, label, steps) in branches {
                    let label = if only.is_some() { label.clone() } else { format!("{}[{label}]", PARTIES[*to]) };
                    text += &format!("{label} => {{\n{}}}\n", self.steps(parties, steps, &exits));
                }
                return text + "}\n";
            }
            Step::Loop(body) => {
                let (name, on_break) = (self.name("Loop"), self.named(parties, rest, exits));
                let again = format!("{name}({});\n", PARTIES[..parties].join(", "));
                let text = self.steps(parties, body, &Exits { end: again.clone(), on_break, on_continue: again });
                return self.define(&name, parties, &text);
            }
            Step::Aside(steps) => {
                let end = self.named(parties, rest, exits);
                self.steps(parties, steps, &Exits { end: end.clone(), ..exits.clone() });
                return end;
            }
            Step::Break | Step::Continue | Step::Return => {
                self.steps(parties, rest, exits);
                return match step {
                    Step::Break => exits.on_break.clone(),
                    Step::Continue => exits.on_continue.clone(),
                    _ => String::new(),
                };
            }
        };
        format!("{first}\n{}", self.steps(parties, rest, exits))
    }
}

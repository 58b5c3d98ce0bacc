//! Random expressions. None can fail, and none more than adds to the size of a value.

use super::Generator;

/// A position in [`TYPES`].
pub type Ty = usize;
pub const INT: Ty = 0;
pub const BOOL: Ty = 1;
pub const LIST: Ty = 3;

pub struct Type {
    pub syntax: &'static str,
    /// In a form, `$` and this letter stand for an expression of this type.
    letter: char,
    /// A name belongs to one type, since a variable keeps its type.
    variables: &'static [&'static str],
    literals: &'static [&'static str],
    forms: &'static [&'static str],
    /// An `Int` that depends on the value `#`.
    digest: &'static str,
    pub json: &'static str,
}

pub const TYPES: [Type; 13] = [
    Type {
        syntax: "Int",
        letter: 'I',
        variables: &["x", "type", "ctx", "n"],
        literals: &["0", "1", "7", "(-13)", "1_000", "MODULUS"],
        forms: &[
            "mix($I, $I)",
            "(($I - $I) % 1009)",
            "($I * $I % 997)",
            "($I / -3)",
            "min($I, abs($I))",
            "max($I, -$I)",
            "len($S)",
            "(sum($L) % 101)",
            "or_else($O, $I)",
            "$V.gen",
            "weigh($E)",
            "int($F)",
            "(if $B { $I } else { $I })",
            "(match $R { Ok(fine) => fine, Err(why) => len(why) })",
        ],
        digest: "#",
        json: "-42",
    },
    Type {
        syntax: "Bool",
        letter: 'B',
        variables: &["flag", "unsafe"],
        literals: &["true", "false"],
        forms: &["($I < $I)", "($I % 2 == 0)", "($B && $B)", "(!$B || $B)", "($S <= $S)", "contains($L, $I)", "($E != $E)"],
        digest: "if # { 1 } else { 2 }",
        json: "true",
    },
    Type {
        syntax: "String",
        letter: 'S',
        variables: &["word", "crate", "naïve"],
        literals: &["\"\"", "\"größe\"", "\"a \\\"{b}\\\" \\\\ \\n\"", "\"*/ 🦀\""],
        forms: &["str($I)", "($S + \"é\")", "(str($B) + $S)", "$V.crate", "text($Y)", "or_else(first(keys($M)), \"none\")"],
        digest: "len(#) + len(bytes(#))",
        json: "\"ü \\\"q\\\"\"",
    },
    Type {
        syntax: "List<Int>",
        letter: 'L',
        variables: &["xs", "vec"],
        literals: &["[3, 1, 2]", "range(0, 0)", "[5]"],
        forms: &["push($L, $I)", "([$I] + $L)", "sorted($L)", "digits($I)", "range(-1, $I % 4)", "slice([$I, 4] + $L, 1, 2)"],
        digest: "fold(#)",
        json: "[9, -8, 7]",
    },
    Type {
        syntax: "Option<Int>",
        letter: 'O',
        variables: &["maybe", "option"],
        literals: &["Some(4)", "first(range(0, 0))"],
        forms: &["Some($I)", "first($L)", "get($M, $S)"],
        digest: "or_else(#, -1)",
        json: "null",
    },
    Type {
        syntax: "Vec",
        letter: 'V',
        variables: &["record", "super"],
        literals: &["(Vec { gen: 2, crate: \"Box\" })"],
        forms: &["(Vec { crate: $S, gen: $I })"],
        digest: "#.gen + len(#.crate)",
        json: "{\"crate\": \"c\", \"gen\": 11}",
    },
    Type {
        syntax: "Tree",
        letter: 'E',
        variables: &["tree", "box"],
        literals: &["Tree::Self", "Tree::Leaf(3)"],
        forms: &["Tree::Leaf($I)", "Tree::Box($E, \"b\", $I)"],
        digest: "weigh(#)",
        json: "{\"Box\": [\"Self\", \"in\", 5]}",
    },
    Type {
        syntax: "Map<String, Int>",
        letter: 'M',
        variables: &["table", "where"],
        literals: &["insert(map(), \"größe\", 1)"],
        forms: &["insert($M, str($I), $I)", "insert($M, \"\", $I)"],
        digest: "len(keys(#)) + or_else(get(#, \"\"), 0)",
        json: "{\"b\": 2, \"a\": 1}",
    },
    Type {
        syntax: "(Int, Bool)",
        letter: 'T',
        variables: &["pair", "ref"],
        literals: &["(8, false)"],
        forms: &["($I, $B)"],
        digest: "if #.1 { #.0 } else { -#.0 }",
        json: "[6, true]",
    },
    Type {
        syntax: "Float",
        letter: 'F',
        variables: &["ratio", "f64"],
        literals: &["0.1", "2.5e3", "(-7.0)"],
        forms: &["(float($I) / 7.0)", "($F * 0.5 + 1.25)", "min($F, $F)"],
        digest: "int(# * 10.0) % MODULUS",
        json: "3",
    },
    Type {
        syntax: "Bytes",
        letter: 'Y',
        variables: &["blob", "u8"],
        literals: &["bytes(\"é\")"],
        forms: &["bytes($S)", "($Y + bytes(\"!\"))"],
        digest: "len(#)",
        json: "\"aGk=\"",
    },
    Type {
        syntax: "Duration",
        letter: 'D',
        variables: &["span", "await"],
        literals: &["250ms", "2h"],
        forms: &["($D + 1s)", "max($D, 1m)"],
        digest: "if # > 1m { 1 } else { 2 }",
        json: "1500",
    },
    Type {
        syntax: "Result<Int, String>",
        letter: 'R',
        variables: &["result", "move"],
        literals: &["halve(4)", "halve(5)"],
        forms: &["halve($I)"],
        digest: "match # { Ok(fine) => fine, Err(why) => len(why) }",
        json: "{\"Err\": \"no\"}",
    },
];

impl Generator {
    pub fn ty(&mut self) -> Ty {
        if self.one_in(2) { INT } else { self.below(TYPES.len()) }
    }

    /// A variable that the process has from here on.
    pub fn declare(&mut self, process: usize, ty: Ty) -> String {
        let name = TYPES[ty].variables[self.below(TYPES[ty].variables.len())];
        self.scope.processes[process].variables.insert((ty, name.to_owned()));
        name.to_owned()
    }

    /// A variable that other statements read, but never assign.
    pub fn declare_fixed(&mut self, process: usize, ty: Ty, name: &str) {
        self.scope.processes[process].variables.insert((ty, name.to_owned()));
    }

    /// `p.(e)`
    pub fn located(&mut self, process: usize, ty: Ty) -> String {
        let expression = self.expression(process, ty, 2);
        let is_name = expression.chars().all(|character| character.is_alphabetic());
        format!("{}.{}", self.name(process), if is_name { expression } else { format!("({expression})") })
    }

    /// A condition that follows the process's history, so that both branches are taken.
    pub fn condition(&mut self, process: usize) -> String {
        let (name, form) = (self.name(process), if self.one_in(2) { "$B" } else { "mix(acc, $I) % 2 == 0" });
        format!("{name}.({})", self.fill(process, form, 2))
    }

    pub fn expression(&mut self, process: usize, ty: Ty, depth: usize) -> String {
        if ty == INT && self.scope.processes[process].role.is_some() && self.one_in(12) {
            return self.fill(process, "new($I)", depth.saturating_sub(1));
        }
        if depth > 0 && !self.one_in(3) {
            let form = TYPES[ty].forms[self.below(TYPES[ty].forms.len())];
            return self.fill(process, form, depth - 1);
        }
        let variables = self.scope.processes[process].variables.iter().filter(|(own, _)| *own == ty);
        let variables: Vec<_> = variables.map(|(_, name)| name.clone()).collect();
        match self.pick(variables) {
            Some(variable) if !self.one_in(5) => variable,
            _ => TYPES[ty].literals[self.below(TYPES[ty].literals.len())].to_owned(),
        }
    }

    pub fn fill(&mut self, process: usize, form: &str, depth: usize) -> String {
        let mut parts = form.split('$');
        let mut text = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let ty = TYPES.iter().position(|ty| part.starts_with(ty.letter)).expect("a type's letter follows `$`");
            text += &self.expression(process, ty, depth);
            text += &part[1..];
        }
        text
    }

    /// Every process keeps a digest of what it has seen in `acc`, and the digests add up to the entry's result.
    pub fn begin_digest(&mut self, process: usize) {
        let first = self.below(90);
        self.line(format!("{}.acc = {first};", self.name(process)));
        self.declare_fixed(process, INT, "acc");
    }

    pub fn digest(&mut self, process: usize, ty: Ty, variable: &str) {
        self.line(format!("{}.acc = mix(acc, {});", self.name(process), TYPES[ty].digest.replace('#', variable)));
    }
}

//! Endpoints. Each gets its half of some messages and choices, and then has its statements stirred.

use super::{ENTRY, Writer};

const NAMES: [&str; 3] = ["p", "q", "r"];

impl Writer {
    pub(super) fn endpoints(&mut self) {
        let count = 2 + self.below(2);
        for (own, text) in NAMES.into_iter().zip(self.halves(count, 0)) {
            let listed: Vec<_> = NAMES[..count]
                .iter()
                .map(|name| if *name == own { format!("{own}: Node") } else { format!("extern {name}") })
                .collect();
            let (result, end) =
                if own == NAMES[0] { (" -> Int", format!("return {own}.h;")) } else { ("", format!("{own}.print(h);")) };
            self.write("endpoints", format!("endpoint {ENTRY}({}){result} {{\n{own}.h = 1;\n{text}{end}\n}}", listed.join(", ")));
        }
    }

    /// A block for each process.
    fn halves(&mut self, count: usize, depth: usize) -> Vec<String> {
        let mut all = vec![Vec::new(); count];
        for _ in 0..self.below(3) + if depth == 0 { 3 } else { 0 } {
            let (from, to) = self.pair(count);
            let (sender, receiver) = (NAMES[from], NAMES[to]);
            match self.below(8) {
                0 if depth < 2 => self.decide(from, depth, &mut all),
                0..3 => all[from].push(format!("{sender}.sleep(2s);\n")),
                _ => {
                    let patience = [None, None, Some("1001ms"), Some("3010ms")][self.below(4)];
                    let end = patience.map_or(";".into(), |patience| format!(" within {patience} else {{ {receiver}.x = 0; }}"));
                    all[from].push(format!("{sender}.h -> {receiver};\n"));
                    all[to].push(format!("{sender} -> {receiver}.x{end}\n{receiver}.h = mix(h, x);\n"));
                }
            }
        }
        for statements in all.iter_mut().filter(|statements| statements.len() > 1) {
            let first = self.below(statements.len() - 1);
            if self.chance(50) {
                statements.swap(first, first + 1);
            }
            if self.slip() {
                statements.remove(first);
            }
        }
        all.iter().map(|statements| statements.concat()).collect()
    }

    fn decide(&mut self, decider: usize, depth: usize, all: &mut [Vec<String>]) {
        let (name, count) = (NAMES[decider], all.len());
        let (ones, twos) = (self.halves(count, depth + 1), self.halves(count, depth + 1));
        let tell = |label| {
            NAMES[..count].iter().filter(|it| **it != name).map(|it| format!("{name} -> {it}[{label}];\n")).collect::<String>()
        };
        for (own, (one, two)) in ones.iter().zip(twos).enumerate() {
            all[own].push(if own == decider {
                format!("if {name}.(h % 2 == 0) {{\n{}{one}}} else {{\n{}{two}}}\n", tell("one"), tell("two"))
            } else {
                format!("branch {name} -> {} {{\none => {{\n{one}}}\ntwo => {{\n{two}}}\n}}\n", NAMES[own])
            });
        }
    }
}

//! Frames, deadlines and failure, used so that timing cannot change the result while nothing is lost.

use super::Generator;
use super::choices::Plan;
use super::data::{BOOL, INT, TYPES};

/// Longer than any program takes.
const PATIENCE: &str = "within 60s";

impl Generator {
    pub fn frame(&mut self) -> Option<()> {
        let ((from, to), ty, frame) = (self.pair()?, self.ty(), self.local_name("f"));
        let (sender, receiver) = (self.name(from), self.name(to));
        let (value, default) = (self.located(from, ty), self.expression(to, ty, 0));
        let variable = self.declare(to, ty);
        self.line(format!("frame {frame}: {sender} -> {receiver} ({});", TYPES[ty].syntax));
        self.line(format!("{receiver}.{variable} = {default};"));
        match self.below(5) {
            0 => self.line(format!("try {frame} -> {receiver}.{variable} within 1ms;")),
            1 => {
                self.uses("frame parameter");
                self.line(format!("put({sender}, {frame}, {value});"));
                self.line(format!("{receiver}.{variable} = take({receiver}, {frame}, {receiver}.{variable});"));
            }
            _ => {
                self.line(format!("try {value} -> {frame};"));
                self.line(format!("try {frame} -> {receiver}.{variable} {PATIENCE};"));
            }
        }
        self.digest(to, ty, &variable);
        self.digest(to, BOOL, &format!("received({frame})"));
        self.digest(from, BOOL, &format!("sent({frame})"));
        Some(())
    }

    pub fn label_frame(&mut self) -> Option<()> {
        let ((from, to), frame) = (self.pair()?, self.local_name("f"));
        let (sender, receiver, condition) = (self.name(from), self.name(to), self.condition(from));
        self.line(format!("frame {frame}: {sender} -> {receiver};"));
        for (opening, label, mark) in [(format!("if {condition} {{"), "up", "1"), ("} else {".to_owned(), "type", "2")] {
            self.line(opening);
            self.line(format!("try {sender} -> {frame}[{label}];"));
            self.line(format!("try {frame} -> {receiver} {PATIENCE};"));
            self.line(format!("if {receiver}.received({frame}, {label}) {{"));
            self.digest(to, INT, mark);
            self.line("}");
        }
        self.line("}");
        Some(())
    }

    pub fn list_frames(&mut self) -> Option<()> {
        let (list, owner) = self.known_list()?;
        let (list, name, down, up) = (self.name(list), self.name(owner), self.local_name("f"), self.local_name("f"));
        self.lines.extend([
            format!("frame {down}: {name} -> {list} (Int);"),
            format!("frame {up}: {list} -> {name} (Int);"),
            format!("for member, place in {list} {{"),
            format!("try {name}.mix(acc, place) -> {down};"),
            format!("try {down} -> member.acc {PATIENCE};"),
            format!("try member.(acc + 1) -> {up};"),
            "}".to_owned(),
            format!("for member in {list} {{"),
            format!("{name}.part = 0;"),
            format!("try {up} -> {name}.part {PATIENCE};"),
        ]);
        self.digest(owner, INT, "part");
        self.line("}");
        Some(())
    }

    pub fn deadline(&mut self) -> Option<()> {
        self.may_nest()?;
        let (from, to) = self.pair()?;
        let (sender, receiver, route) = (self.name(from), self.name(to), self.scope.direct(from, &[to]));
        let value = self.expression(from, INT, 1);
        if self.one_in(3) {
            self.line(format!("{sender}.({value}) -> {receiver}.part{route} {PATIENCE};"));
            self.digest(to, INT, "part");
            return Some(());
        }
        // Few enough rounds that the naps stay far below the patience of others.
        if !self.options.punctual && self.scope.repeated < 3 && self.one_in(2) {
            self.uses("late message");
            self.line(format!("{receiver}.0 -> {sender}._{route}; // starts the clock"));
            self.line(format!("{sender}.nap({value}) -> {receiver}.part{route} within 5ms else {{"));
        } else {
            self.line(format!("{sender}.({value}) -> {receiver}.part{route} {PATIENCE} else {{"));
        }
        // There is no block for a message that is in time, so no selection can be written.
        let participants = self.inferable(to, &self.scope.active());
        self.block(|generator| {
            generator.enter(&Plan { decider: to, participants, session: None, written: Vec::new() });
            generator.contents();
            generator.line(format!("{receiver}.part = -1;"));
            generator.exit();
        });
        self.line("}");
        self.digest(to, INT, "part");
        Some(())
    }

    pub fn undo(&mut self) -> Option<()> {
        let process = self.single()?;
        self.write_undo(process);
        Some(())
    }

    fn write_undo(&mut self, process: usize) {
        let tag = self.local_name("undo");
        self.line(format!("undo {}.print(\"{tag} \" + str(acc));", self.name(process)));
        self.digest(process, INT, "1");
    }

    /// At one of the entry's own processes, so that no other can get there first.
    pub fn fail(&mut self) -> Option<()> {
        let process =
            self.single().filter(|&process| self.may_fail && !self.scope.in_procedure && process < self.scope.listed)?;
        self.may_fail = false;
        self.write_undo(process);
        let (condition, name) = (self.condition(process), self.name(process));
        self.lines.extend([format!("if {condition} {{"), format!("{name}.fail(\"stopped at \" + str(acc));"), "}".to_owned()]);
        Some(())
    }
}

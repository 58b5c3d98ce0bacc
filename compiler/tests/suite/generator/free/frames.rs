//! Frames: declaring them, attempts at either end, and tests.

use super::Writer;
use super::scope::{Frame, Kind, Scope};
use super::statements::Site;

impl Writer {
    pub(super) fn frame(&mut self, scope: &mut Scope) -> Option<()> {
        let one = self.actor(scope)?;
        let list = self.pick(&scope.lists()).filter(|_| scope.kind(&one) == Some(&Kind::Single) && self.chance(70));
        let other = list.or_else(|| self.other_actor(std::slice::from_ref(&one), scope))?;
        let (ends, name, has_labels) =
            (if self.chance(75) { [one, other] } else { [other, one] }, self.name("f"), self.chance(55));
        self.write("frame", format!("frame {name}: {} -> {}{};", ends[0], ends[1], if has_labels { "" } else { " (Int)" }));
        let frame = Frame { ends, names: [Some(name.clone()), Some(name)], has_labels };
        if scope.depth > 0 && self.chance(85) {
            self.exchange(&frame, [true, true], scope);
        } else {
            scope.frames.push(frame);
        }
        Some(())
    }

    pub(super) fn use_frame(&mut self, scope: &mut Scope) -> Option<()> {
        let (frame, ends) = (self.pick(&scope.frames)?, [self.chance(90), self.chance(70)]);
        self.exchange(&frame, ends, scope);
        Some(())
    }

    /// Makes an attempt at each of these ends that is in scope. Where there is a list, it is for the present member or for each.
    pub(super) fn exchange(&mut self, frame: &Frame, ends: [bool; 2], scope: &mut Scope) {
        let mut frame = frame.clone();
        if let Some(end) = frame.ends.iter_mut().find(|end| scope.kind(end) == Some(&Kind::List)) {
            self.constructs.insert("frame over a list");
            if let Some(member) = scope.member_of(end) {
                *end = member;
            } else {
                let mut inner = scope.nested();
                *end = self.begin_members(&end.clone(), &mut inner);
                self.exchange(&frame, ends, &mut inner);
                return self.line("}");
            }
        }
        let [from, to] = &frame.ends;
        if let Some(name) = frame.names[0].as_ref().filter(|_| ends[0]) {
            let sent = if frame.has_labels {
                format!(" -> {name}[{}]", self.label())
            } else {
                format!(".{} -> {name}", self.value(from, Site::Message, scope))
            };
            self.write("attempt", format!("try {from}{sent};"));
            if self.chance(10) {
                self.test(from, format!("sent({name})"), scope);
            }
        }
        if let Some(name) = frame.names[1].as_ref().filter(|_| ends[1]) {
            let within = if self.chance(90) { format!(" within {}", self.duration()) } else { String::new() };
            if frame.has_labels {
                self.write("label test", format!("try {name} -> {to}{within};"));
                let test = format!("received({name}, {})", self.label());
                self.test(to, test, scope);
            } else {
                self.line(format!("{to}.x = 0;\ntry {name} -> {to}.x{within};"));
                self.digest(to, scope);
                if self.chance(20) {
                    self.test(to, format!("received({name})"), scope);
                }
            }
        }
    }

    fn label(&mut self) -> &'static str {
        if self.detail.bool() { "up" } else { "down" }
    }

    fn test(&mut self, at: &str, test: String, scope: &mut Scope) {
        if self.chance(90) {
            let constant = self.detail.u32(..100);
            return self.line(format!("if {at}.{test} {{ {at}.h = mix(h, {constant}); }}"));
        }
        let audience = self.audience(at, 90, scope);
        self.fork(&audience, &[format!("if {at}.{test} {{"), "} else {".into()], scope, |_, _, _| {});
    }
}

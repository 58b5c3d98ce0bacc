//! The heads of choreographies, and the parts that their statements share.

use super::{Parsed, Parser};
use crate::syntax::ast::*;

impl Parser<'_> {
    pub(super) fn choreography(&mut self, may_be_generic: bool) -> Parsed<Choreography> {
        let name = self.name("a name")?;
        let generics = if may_be_generic { self.generics()? } else { Vec::new() };
        let parameters = self.filled_list(("(", ")"), "a process, such as `p: Role`", Self::param)?;
        let results = self.after("->", |parser| parser.bare_list(|parser| !parser.is("{"), Self::result))?;
        Ok(Choreography { name, generics, parameters, results: results.unwrap_or_default(), block: self.block()? })
    }

    pub(super) fn accept(&mut self) -> Parsed<Accept> {
        let (session, protocol) = (self.name("a session")?, self.name_after(":", "a protocol")?);
        let (members, channel) = (self.members()?, self.name_after("via", "a channel")?);
        Ok(Accept { session, protocol, members, channel, block: self.block()? })
    }

    fn param(&mut self) -> Parsed<Parameter> {
        let (doc, start) = (self.doc_without_attributes(), self.span());
        let is_extern = self.is_name(1) && self.eat("extern");
        let name = self.name("a parameter")?;
        let kind = if is_extern {
            ParameterKind::Extern
        } else if !self.eat(":") {
            ParameterKind::AnyProcess
        } else if self.eat("[") {
            let role = self.name("a role, or `_`")?;
            self.expect("]").map(|_| ParameterKind::List(role))?
        } else if self.is_name(0) && self.peek(1) == "(" {
            ParameterKind::Session { protocol: self.name("a protocol")?, members: self.names_in(("(", ")"), "a process")? }
        } else {
            ParameterKind::Typed(self.result()?)
        };
        Ok(Parameter { doc, span: self.since(start), name, kind })
    }

    fn result(&mut self) -> Parsed<LocatedType> {
        Ok(LocatedType { ty: self.type_()?, at: self.after("@", Self::process)? })
    }

    pub(super) fn members(&mut self) -> Parsed<Vec<Member>> {
        self.filled_list(("(", ")"), "a process", Self::member)
    }

    fn member(&mut self) -> Parsed<Member> {
        if self.is_name(1) && self.eat("new") {
            Ok(Member { name: self.process()?, kind: MemberKind::New(self.after(":", |parser| parser.name("a role"))?) })
        } else {
            let kind = if self.is_name(1) && self.eat("extern") { MemberKind::Extern } else { MemberKind::Running };
            Ok(Member { name: self.process()?, kind })
        }
    }

    pub(super) fn process(&mut self) -> Parsed<Name> {
        self.name("a process")
    }

    pub(super) fn block(&mut self) -> Parsed<Block> {
        let (span, statements) = self.braced(Self::statement, |span| Statement { span, kind: StatementKind::Error })?;
        Ok(Block { span, statements })
    }

    /// `{ head => body … }`. A comma after an arm is accepted, as in Rust.
    pub(super) fn arms<H, B>(
        &mut self,
        may_be_empty: bool,
        head: impl Fn(&mut Self) -> Parsed<H>,
        body: impl Fn(&mut Self) -> Parsed<B>,
    ) -> Parsed<Vec<(H, B)>> {
        let open = self.expect("{")?;
        let mut arms = Vec::new();
        while !((may_be_empty || !arms.is_empty()) && self.eat("}")) {
            if self.at_end() || self.at_item() {
                self.unclosed(open);
                return Err(super::Failed);
            }
            let head = head(self)?;
            self.expect("=>")?;
            arms.push((head, body(self)?));
            self.eat(",");
        }
        Ok(arms)
    }

    pub(super) fn fillings(&mut self) -> Parsed<Vec<Arm>> {
        let arms = self.arms(true, |parser| parser.name("a hole"), Self::block)?;
        Ok(arms.into_iter().map(|(name, block)| Arm { name, variable: None, block }).collect())
    }

    pub(super) fn call(&mut self) -> Parsed<Call> {
        let name = self.name("a procedure")?;
        let arguments = self.list("(", ")", Self::argument)?;
        Ok(Call { span: self.since(name.span), name, arguments })
    }

    fn argument(&mut self) -> Parsed<Argument> {
        let part = match (self.peek(0), self.peek(1)) {
            ("head", "(") => Argument::Head,
            ("tail", "(") => Argument::Tail,
            ("[", _) => {
                let start = self.span();
                let names = self.names_in(("[", "]"), "a process")?;
                return Ok(Argument::List(self.since(start), names));
            }
            _ if self.is_name(0) => return self.source().map(Argument::Source),
            _ => return Err(self.expected("a process or a located value", Some("say where the value is, as in `p.1`"))),
        };
        let start = self.bump();
        self.bump();
        let list = self.nested(Self::argument)?;
        Ok(part(start.to(self.expect(")")?), Box::new(list)))
    }

    pub(super) fn child(&mut self) -> Parsed<Child> {
        let name = self.process()?;
        self.expect(":")?;
        if !self.eat("[") {
            return Ok(Child { name, role: self.name("a role")?, count: None });
        }
        let role = self.name("a role")?;
        self.expect(";")?;
        let count = Some(self.expr()?);
        self.expect("]").map(|_| Child { name, role, count })
    }

    /// `[label]`
    pub(super) fn label(&mut self) -> Parsed<Name> {
        let label = self.name_after("[", "a label")?;
        self.expect("]").map(|_| label)
    }

    pub(super) fn session(&mut self) -> Parsed<Option<Name>> {
        self.after("in", |parser| parser.name("a session"))
    }

    pub(super) fn source(&mut self) -> Parsed<Source> {
        Ok(Source { name: self.process()?, value: self.after(".", Self::postfix)? })
    }

    pub(super) fn target(&mut self) -> Parsed<Target> {
        Ok(Target { name: self.process()?, variable: self.after(".", |parser| parser.name("a variable"))? })
    }

    pub(super) fn place(&mut self) -> Parsed<Place> {
        Ok(Place { at: self.process()?, variable: self.name_after(".", "a variable")? })
    }

    pub(super) fn located(&mut self) -> Parsed<Located> {
        if !self.is_name(0) || self.peek(1) != "." {
            let help = "say which process evaluates it: `p.x`, or `p.(x > 0)`";
            return Err(self.expected("an expression at a process", Some(help)));
        }
        let at = self.process()?;
        self.bump();
        let value = self.postfix()?;
        self.no_operator(&at)?;
        Ok(Located { at, value })
    }

    /// Catches `p.x + 1`, where only `x` would be at `p`.
    pub(super) fn no_operator(&mut self, at: &Name) -> Parsed<()> {
        if self.operator().is_none() {
            return Ok(());
        }
        self.no_compound_assignment()?;
        let help = format!("put the whole expression in parentheses: `{}.(a + b)`", at.text);
        Err(self.expected("the end of the located expression", Some(&help)))
    }
}

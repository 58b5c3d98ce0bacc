//! The statements of a choreography.

use super::{Failed, Parsed, Parser};
use crate::syntax::ast::{StatementKind as S, *};
use crate::syntax::keywords::STATEMENTS;

const VERBS: [&str; 4] = ["spawns", "introduces", "delegates", "links"];

impl Parser<'_> {
    pub(super) fn statement(&mut self) -> Parsed<Statement> {
        let start = self.span();
        let kind = if self.is("(") {
            self.call_with_bindings()
        } else if !self.is_name(0) {
            Err(self.expected("a statement", Some("a statement begins with a process, a keyword or a procedure")))
        } else if self.at_keyword() {
            self.keyword_statement()
        } else {
            match self.peek(1) {
                "." if self.is_name(2) && matches!(self.peek(3), "=" | ":") => self.assign(),
                "." | "->" => self.send(),
                "(" => self.call_proc(Vec::new()),
                verb if VERBS.contains(&verb) => self.verb_statement(),
                _ => Err(self.unknown_statement()),
            }
        }?;
        Ok(Statement { span: self.since(start), kind })
    }

    /// Whether the first name is a keyword, and not a process or a procedure that is spelt like one.
    fn at_keyword(&self) -> bool {
        STATEMENTS.contains(&self.peek(0))
            && !match self.peek(1) {
                "." | "->" => true,
                "(" => self.past_brackets(1).is_some_and(|past| matches!(self.peek(past), ";" | "with")),
                "spawns" => self.is_name(2) && self.peek(3) == ":",
                "introduces" | "links" => self.is_name(2) && self.peek(3) == ",",
                "delegates" => self.is_name(2) && (self.peek(3) == ":" || (self.peek(3) == "to" && self.is_name(4))),
                _ => false,
            }
    }

    fn unknown_statement(&mut self) -> Failed {
        let (first, second) = (self.peek(0), self.peek(1));
        let error = self.unexpected("a statement");
        self.report(match (first, second) {
            ("let", _) | (_, "=" | ":") => error.help("a variable lives at a process, and needs no `let`: `p.x = 1;`"),
            ("else", _) => error.help("`else` follows the block of an `if`, or the deadline of a message"),
            _ if crate::diagnostic::nearest(second, VERBS).is_some() => error.suggest(second, VERBS, ""),
            _ => error.suggest(first, STATEMENTS, "a message is `p.value -> q.variable;`, and an assignment `p.x = value;`"),
        })
    }

    fn keyword_statement(&mut self) -> Parsed<StatementKind> {
        if self.is("if") {
            return self.chain(Self::conditional);
        }
        let keyword = self.peek(0);
        self.bump();
        match keyword {
            "match" => Ok(S::Match { value: self.head(Self::located)?, arms: self.arms(false, Self::pattern, Self::block)? }),
            "either" => self.either(),
            "while" => Ok(S::While { condition: self.head(Self::located)?, body: self.block()? }),
            "loop" => self.block().map(S::Loop),
            "for" => self.for_(),
            "branch" => self.branch(),
            _ => {
                let kind = self.simple_statement(keyword)?;
                self.semicolon().map(|()| kind)
            }
        }
    }

    /// A statement that begins with `keyword` and has no block, up to its `;`.
    fn simple_statement(&mut self, keyword: &str) -> Parsed<StatementKind> {
        Ok(match keyword {
            "hole" => S::Hole(self.name("the hole's name")?),
            "break" => S::Break,
            "continue" => S::Continue,
            "return" if self.is(";") || self.is("}") => S::Return(Vec::new()),
            "return" if self.is_name(0) && self.peek(1) == "(" => S::TailCall(self.call()?),
            "return" => S::Return(self.bare_list(|parser| !parser.is(";"), Self::located)?),
            "start" => S::Start {
                session: self.name("a session")?,
                protocol: self.name_after(":", "a protocol")?,
                members: self.members()?,
                via: self.after("via", Self::source)?,
            },
            "frame" => self.frame()?,
            "try" => self.try_()?,
            "serve" => S::Serve {
                handle: self.name("a handle")?,
                protocol: self.name_after(":", "a protocol")?,
                members: self.names_in(("(", ")"), "a process")?,
            },
            "clone" => S::Clone { handle: self.name("a handle")?, copy: self.name_after("as", "a handle")? },
            "kill" => S::Kill(self.name("a handle")?),
            "correlate" => S::Correlate { place: self.place()?, value: self.expect("=").and_then(|_| self.expr())? },
            _ => S::Undo(self.located()?),
        })
    }

    fn verb_statement(&mut self) -> Parsed<StatementKind> {
        let by = self.process()?;
        let verb = self.peek(0);
        self.bump();
        let kind = match verb {
            "spawns" => S::Spawn { parent: by, children: self.bare_list(|parser| parser.is_name(0), Self::child)? },
            "introduces" => S::Introduce { by, first: self.process()?, second: self.name_after(",", "a process")? },
            "delegates" => S::Delegate {
                from: by,
                session: self.name("a session")?,
                declared: self.after(":", |parser| Ok((parser.name("a protocol")?, parser.members()?)))?,
                to: self.name_after("to", "a process")?,
                carrier: self.session()?,
            },
            _ => S::Link {
                by,
                first: self.name("a session")?,
                second: self.name_after(",", "a session")?,
                session: self.name_after("as", "a session")?,
            },
        };
        self.semicolon().map(|()| kind)
    }

    /// Also `select` and `evaluate`, which begin in the same way.
    fn send(&mut self) -> Parsed<StatementKind> {
        let from = self.source()?;
        if !self.eat("->") {
            self.no_operator(&from.name)?;
            if self.is("=") {
                let help = "values are immutable: assign the whole variable, as in `p.x = push(x, 1);`";
                return Err(self.expected("`->` or `;`", Some(help)));
            }
            self.semicolon()?;
            return from.value.map(|value| S::Evaluate(Located { at: from.name, value })).ok_or(Failed);
        }
        let to = self.bare_list(Self::at_target, Self::target)?;
        if self.is("[") {
            let (label, session) = (self.label()?, self.session()?);
            let select = if from.value.is_none() && to.iter().all(|target| target.variable.is_none()) {
                S::Select { from: from.name, to: to.into_iter().map(|target| target.name).collect(), label, session }
            } else {
                S::SelectWith { from, to, label, session }
            };
            return self.semicolon().map(|()| select);
        }
        let session = self.session()?;
        let deadline = self.after("within", Self::deadline)?;
        if deadline.as_ref().is_none_or(|deadline| deadline.otherwise.is_none()) {
            self.semicolon()?;
        }
        Ok(S::Send { from, to, session, deadline })
    }

    /// After a comma, `in k` and `within 2s` end the targets.
    fn at_target(&self) -> bool {
        match self.peek(0) {
            "in" => !self.is_name(1) || (self.peek(1) == "in" && self.is_name(2)),
            "within" => matches!(self.peek(1), "." | "," | ";" | "[" | "in" | "within"),
            _ => self.is_name(0),
        }
    }

    fn deadline(&mut self) -> Parsed<Deadline> {
        Ok(Deadline { after: self.expr()?, otherwise: self.after("else", Self::block)? })
    }

    /// `p.x = f(a);` is an assignment if it can be one. Otherwise the reading that gets further is the one reported.
    fn assign(&mut self) -> Parsed<StatementKind> {
        let place = self.place()?;
        let ty = self.after(":", Self::type_)?;
        self.expect("=")?;
        if ty.is_none() && self.is_name(0) && self.peek(1) == "(" {
            let (as_expr, expr_end) = self.attempt(|parser| parser.expr().map(|_| !parser.is("with")));
            if !matches!(as_expr, Ok(true)) && self.attempt(Self::call).1 >= expr_end + usize::from(as_expr.is_err()) {
                return self.call_proc(vec![place]);
            }
        }
        let value = self.expr()?;
        self.semicolon().map(|()| S::Assign { place, ty, value })
    }

    /// What `parse` gives and the token at which it stops, leaving the parser as it was.
    fn attempt<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> (Parsed<T>, usize) {
        let (at, reported, last_error) = (self.at, self.diagnostics.len(), self.last_error);
        let outcome = (parse(self), self.at);
        (self.at, self.last_error) = (at, last_error);
        self.diagnostics.truncate(reported);
        outcome
    }

    fn call_with_bindings(&mut self) -> Parsed<StatementKind> {
        let bindings = self.filled_list(("(", ")"), "a variable at a process", Self::place)?;
        self.expect("=")?;
        self.call_proc(bindings)
    }

    fn call_proc(&mut self, bindings: Vec<Place>) -> Parsed<StatementKind> {
        let call = self.call()?;
        let fillings = if self.eat("with") { self.fillings()? } else { self.semicolon().map(|()| Vec::new())? };
        Ok(S::Call { bindings, call, fillings })
    }

    pub(super) fn eat_else(&mut self) -> bool {
        matches!(self.peek(1), "{" | "if") && self.eat("else")
    }

    fn conditional(&mut self) -> Parsed<StatementKind> {
        let mut links = Vec::new();
        let mut otherwise = loop {
            links.push((self.bump(), self.head(Self::located)?, self.block()?));
            if !self.eat_else() {
                break None;
            } else if self.is("{") {
                break Some(self.block()?);
            }
            self.descend()?;
        };
        let (_, condition, then) = links.remove(0);
        for (start, condition, then) in links.into_iter().rev() {
            let span = self.since(start);
            otherwise = Some(Block { span, statements: vec![Statement { span, kind: S::If { condition, then, otherwise } }] });
        }
        Ok(S::If { condition, then, otherwise })
    }

    fn either(&mut self) -> Parsed<StatementKind> {
        let at = self.process()?;
        let mut branches = vec![self.block()?];
        while branches.len() < 2 || (self.is("or") && self.peek(1) == "{") {
            self.expect("or")?;
            branches.push(self.block()?);
        }
        Ok(S::Either { at, branches })
    }

    fn for_(&mut self) -> Parsed<StatementKind> {
        if self.peek(1) == "." {
            let place = self.place()?;
            self.expect("in")?;
            return Ok(S::ForValues { place, values: self.head(Self::expr)?, body: self.block()? });
        }
        let (member, index) = (self.process()?, self.after(",", |parser| parser.name("the index's name"))?);
        let list = self.name_after("in", "a list of processes")?;
        if !self.is("{") {
            return Err(self.expected("`{`", Some("a loop over values names the process that runs it: `for p.x in values { }`")));
        }
        Ok(S::ForProcesses { member, index, list, body: self.block()? })
    }

    fn branch(&mut self) -> Parsed<StatementKind> {
        let (from, to) = (self.process()?, self.name_after("->", "a process")?);
        let session = self.session()?;
        let variable = |parser: &mut Self| parser.name("a variable").and_then(|name| parser.expect(")").map(|_| name));
        let arms = self.arms(false, |parser| Ok((parser.name("a label")?, parser.after("(", variable)?)), Self::block)?;
        let arms = arms.into_iter().map(|((name, variable), block)| Arm { name, variable, block }).collect();
        Ok(S::Branch { from, to, session, arms })
    }

    fn frame(&mut self) -> Parsed<StatementKind> {
        let name = self.name("the frame's name")?;
        let (from, to) = (self.name_after(":", "a process")?, self.name_after("->", "a process")?);
        Ok(S::Frame { name, from, to, ty: self.enclosed_type()? })
    }

    fn try_(&mut self) -> Parsed<StatementKind> {
        if self.peek(1) == "." {
            return Ok(S::TrySend { value: self.located()?, frame: self.name_after("->", "a frame")? });
        }
        let first = self.name("a process or a frame")?;
        self.expect("->")?;
        Ok(if self.peek(1) == "[" {
            S::TrySelect { from: first, frame: self.name("a frame")?, label: self.label()? }
        } else {
            S::TryReceive { frame: first, to: self.target()?, within: self.after("within", Self::expr)? }
        })
    }
}

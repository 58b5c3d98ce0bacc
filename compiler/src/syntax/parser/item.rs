//! Items, and the types in them.

use super::{Parsed, Parser};
use crate::syntax::ast::{Field, Function, Item, ItemKind, Name, Type, TypeKind, Variant};
use crate::syntax::keywords::ITEMS;

impl Parser<'_> {
    pub(super) fn start(&mut self) -> Vec<Item> {
        let mut items = Vec::new();
        while !self.at_end() {
            items.extend(self.recovering_item(Self::item, Self::skip_item));
        }
        items
    }

    /// An item's attributes, and then the item.
    fn recovering_item(&mut self, parse: fn(&mut Self) -> Parsed<ItemKind>, skip: fn(&mut Self, usize)) -> Vec<Item> {
        let (outer, attributes) = (self.at, self.attributes());
        if self.at > outer && (self.at_end() || self.is("}")) {
            return self.fitting(attributes, None);
        }
        let (first, start, doc) = (self.at, self.span(), self.doc_since(outer));
        // `pub fn f` and `async fn f` still declare `f`.
        let named = if ITEMS.contains(&self.peek(1)) && self.is_name(2) { 2 } else { 1 };
        let name = (self.is_name(0) && self.is_name(named))
            .then(|| Name { text: self.peek(named).to_owned(), span: self.token(named).span });
        let kind = parse(self).unwrap_or_else(|_| {
            if self.at == first && named == 2 {
                self.at += 2;
            }
            skip(self, first);
            ItemKind::Error { name }
        });
        self.ensure_progress(first);
        let mut items = self.fitting(attributes, Some(&kind));
        items.push(Item { doc, span: self.since(start), kind });
        items
    }

    fn item(&mut self) -> Parsed<ItemKind> {
        let keyword = self.peek(0);
        if !ITEMS.contains(&keyword) {
            let help = match keyword {
                "input" => "an `input` stands inside a `role`".to_owned(),
                "}" => "this `}` closes nothing: remove it, or add the `{` that it belongs to".to_owned(),
                _ => format!("an item begins with one of: {}", ITEMS.join(", ")),
            };
            return Err(self.report(self.unexpected("an item").suggest(keyword, ITEMS, help)));
        }
        self.bump();
        match keyword {
            "use" => self.use_(),
            "struct" => Ok(ItemKind::Struct { name: self.name("the struct's name")?, fields: self.list("{", "}", Self::field)? }),
            "enum" => {
                let name = self.name("the enum's name")?;
                Ok(ItemKind::Enum { name, variants: self.filled_list(("{", "}"), "a variant", Self::variant)? })
            }
            "const" => self.const_(),
            "fn" => self.function(),
            "role" => self.role(),
            "protocol" => self.protocol().map(ItemKind::Protocol),
            "channel" => {
                let (name, protocol) = (self.name("the channel's name")?, self.name_after(":", "a protocol")?);
                self.semicolon().map(|()| ItemKind::Channel { name, protocol })
            }
            "proc" => self.choreography(true).map(ItemKind::Proc),
            "entry" => self.choreography(false).map(ItemKind::Entry),
            "endpoint" => self.choreography(false).map(ItemKind::Endpoint),
            _ => self.accept().map(ItemKind::Accept),
        }
    }

    fn use_(&mut self) -> Parsed<ItemKind> {
        let mut path = vec![self.name("a dependency")?];
        let names = loop {
            if !self.eat("::") {
                break path.pop().into_iter().collect();
            } else if self.is("{") {
                break self.names_in(("{", "}"), "an item's name")?;
            }
            path.push(self.name("an item's name")?);
        };
        self.semicolon().map(|()| ItemKind::Use { path, names })
    }

    fn variant(&mut self) -> Parsed<Variant> {
        let (doc, name) = (self.doc_without_attributes(), self.name("a variant")?);
        let fields = if self.is("(") { self.filled_list(("(", ")"), "a type", Self::type_)? } else { Vec::new() };
        Ok(Variant { doc, span: self.since(name.span), name, fields })
    }

    fn const_(&mut self) -> Parsed<ItemKind> {
        let Field { name, ty, .. } = self.field()?;
        self.expect("=")?;
        let value = self.expr()?;
        self.semicolon().map(|()| ItemKind::Const { name, ty, value })
    }

    fn field(&mut self) -> Parsed<Field> {
        let (doc, name) = (self.doc_without_attributes(), self.name("a name")?);
        self.expect(":")?;
        Ok(Field { doc, name, ty: self.type_()? })
    }

    pub(super) fn type_(&mut self) -> Parsed<Type> {
        let start = self.span();
        let kind = if self.is("(") {
            let mut elements = self.list("(", ")", Self::type_)?;
            if elements.len() == 1 && !self.had_trailing_comma() {
                return Ok(elements.remove(0));
            }
            TypeKind::Tuple(elements)
        } else {
            let name = self.name("a type")?;
            TypeKind::Named(name, if self.is("<") { self.filled_list(("<", ">"), "a type", Self::type_)? } else { Vec::new() })
        };
        Ok(Type { span: self.since(start), kind })
    }

    /// Whether a comma stood before the bracket that has just closed a list.
    pub(super) fn had_trailing_comma(&self) -> bool {
        &self.text[self.tokens[self.at - 2].span.range()] == ","
    }

    pub(super) fn generics(&mut self) -> Parsed<Vec<Name>> {
        if self.is("<") { self.names_in(("<", ">"), "a type parameter") } else { Ok(Vec::new()) }
    }

    fn function(&mut self) -> Parsed<ItemKind> {
        let (name, generics) = (self.name("the function's name")?, self.generics()?);
        let parameters = self.list("(", ")", Self::field)?;
        let result = self.after("->", Self::type_)?;
        let body = if self.is("{") { Some(self.function_body()?) } else { self.semicolon().map(|()| None)? };
        Ok(ItemKind::Function(Function { name, generics, parameters, result, body }))
    }

    fn role(&mut self) -> Parsed<ItemKind> {
        let name = self.name("the role's name")?;
        let open = self.expect("{")?;
        let mut members = Vec::new();
        while !self.eat("}") {
            if self.at_end() || (self.at_item() && self.peek(self.past_attributes()) != "fn") {
                self.unclosed(open);
                break;
            }
            members.extend(self.recovering_item(Self::role_member, Self::skip_element));
        }
        Ok(ItemKind::Role { name, members })
    }

    fn role_member(&mut self) -> Parsed<ItemKind> {
        if self.eat("fn") {
            self.function()
        } else if self.eat("input") {
            self.input()
        } else {
            Err(self.expected("`fn`, `input` or `}`", Some("a role holds only functions and inputs")))
        }
    }

    fn input(&mut self) -> Parsed<ItemKind> {
        let name = self.name("the input's name")?;
        self.expect("(")?;
        let ty = self.type_()?;
        self.expect(")")?;
        self.expect("by")?;
        let by = self.bare_list(|parser| parser.is_name(0), |parser| parser.name("a field to correlate by"))?;
        self.semicolon().map(|()| ItemKind::Input { name, ty, by })
    }
}

//! The one place where the user's names become Rust identifiers, crate names and suffixes of environment variables.

use std::collections::{HashMap, HashSet};

use heck::{ToShoutySnakeCase, ToSnakeCase, ToUpperCamelCase};
use proc_macro2::{Ident, Span, TokenStream};
use unicode_normalization::UnicodeNormalization;

use crate::model::{ChannelId, FunctionId, Program, RoleId, Shape, TypeId};

const KEYWORDS: &str = "abstract as async await become box break const continue do dyn else enum extern false final fn for gen if \
    impl in let loop macro match mod move mut override priv pub ref return static struct trait true try type typeof unsafe unsized \
    use virtual where while yield";

/// The keywords that `r#` cannot turn into identifiers.
const PATH_KEYWORDS: [&str; 4] = ["crate", "self", "Self", "super"];

/// What the crate of types names without a path.
const TYPES_IN_USE: &str = "Boxed Bytes Channel Deserialize Duration Json Map Option Result Self Serialize String Vec";

/// What a role's library, or its first `main.rs`, names without a path.
const TRAITS_IN_USE: &str = "Arc At Box Call Context Default Err Error ExitCode Fault Future Logic None Ok OnceLock Option Process Result \
    Run Self Send Service Some Step String Sync System Traffic Vec";

/// Cargo keeps these folders beside the binaries, and Windows these devices.
const FILES_IN_USE: &str = "aux con nul prn build-script-build chorgen-runtime chorgen-values";

#[derive(Clone, Copy)]
pub(super) enum Case {
    Snake,
    /// Snake case for a variable or a parameter, which Rust must not take for a variant or a constant.
    Binding,
    Camel,
    Shouty,
}

/// Hands out names that differ from each other.
#[derive(Clone, Default)]
pub(super) struct Namespace {
    taken: HashSet<String>,
    /// The last number that each name was given.
    numbers: HashMap<String, usize>,
}

impl Namespace {
    /// Keeps clear of the words in `reserved`.
    pub fn without(reserved: &str) -> Namespace {
        Namespace { taken: reserved.split_whitespace().map(String::from).collect(), numbers: HashMap::new() }
    }

    /// The name itself or, if that is taken, the name with a number.
    pub fn claim(&mut self, name: &str, separator: &str) -> String {
        let mut candidate = name.to_string();
        while !self.taken.insert(candidate.clone()) {
            let number = self.numbers.entry(name.to_string()).or_insert(1);
            *number += 1;
            candidate = format!("{name}{separator}{number}");
        }
        candidate
    }

    pub fn has(&self, name: &Ident) -> bool {
        self.taken.contains(name.to_string().trim_start_matches("r#"))
    }

    pub fn identifier(&mut self, name: &str, case: Case) -> Ident {
        let separator = if matches!(case, Case::Camel) { "" } else { "_" };
        let name = self.claim(&convert(name, case), separator);
        match KEYWORDS.split_whitespace().any(|keyword| keyword == name) {
            true => Ident::new_raw(&name, Span::call_site()),
            false => Ident::new(&name, Span::call_site()),
        }
    }

    /// For a type or a trait: a name that generated code needs for itself gets the `suffix`.
    fn type_name(&mut self, name: &str, reserved: &str, suffix: &str) -> Ident {
        let camel = convert(name, Case::Camel);
        let in_use = reserved.split_whitespace().any(|word| word == camel.trim_end_matches('_'));
        self.identifier(&if in_use { format!("{}{suffix}", camel.trim_end_matches('_')) } else { camel }, Case::Camel)
    }
}

/// A valid identifier, or a keyword that `r#` makes one. It is normalised as rustc does, so that equal names look equal.
fn convert(name: &str, case: Case) -> String {
    let name: String = name.nfc().collect();
    let (converted, prefix) = match case {
        Case::Snake | Case::Binding => (name.to_snake_case(), "n"),
        Case::Camel if name.starts_with(char::is_uppercase) && !name.contains('_') => (name, "N"),
        Case::Camel => (name.to_upper_camel_case(), "N"),
        Case::Shouty => (name.to_shouty_snake_case(), "N"),
    };
    let mut valid: String = converted.nfc().filter(|&letter| unicode_ident::is_xid_continue(letter)).collect();
    // In a script without capitals, a constant would otherwise turn a variable of its name into a pattern.
    let caseless = matches!(case, Case::Shouty) && valid.to_lowercase() == valid;
    if caseless || !valid.starts_with(unicode_ident::is_xid_start) {
        valid = format!("{prefix}{valid}").nfc().collect();
    }
    // Rust refuses a variable with the name of a variant of its type. No variant ends in `_`.
    let like_a_variant = matches!(case, Case::Binding) && convert(&valid, Case::Camel) == valid;
    if like_a_variant || PATH_KEYWORDS.contains(&valid.as_str()) {
        valid.push('_');
    }
    valid
}

/// Lower-case ASCII words with `-` between them. A word ends only where a capital follows a small letter or a digit.
fn kebab(name: &str) -> String {
    let mut words = String::new();
    let mut previous = ' ';
    for letter in deunicode::deunicode(name).chars() {
        if letter.is_ascii_uppercase() && (previous.is_ascii_lowercase() || previous.is_ascii_digit()) {
            words.push(' ');
        }
        words.push(if letter.is_ascii_alphanumeric() { letter.to_ascii_lowercase() } else { ' ' });
        previous = letter;
    }
    let joined = words.split_whitespace().collect::<Vec<_>>().join("-");
    if joined.is_empty() { "unnamed".into() } else { joined }
}

fn variable_suffix(kebab: &str) -> String {
    kebab.replace('-', "_").to_ascii_uppercase()
}

/// What a role is called outside the choreography.
#[derive(Clone, Debug)]
pub struct RoleNames {
    /// `book-store`, below `roles/` and `generated/roles/`.
    pub folder: String,
    /// `shop-book-store`, the user's package.
    pub binary: String,
    /// `shop-book-store-service`, the generated library.
    pub package: String,
    /// That library as Rust code names it.
    pub library: String,
    /// The `<ROLE>` of `CHORGEN_PEER_<ROLE>`.
    pub variable: String,
    pub trait_name: String,
}

/// The names of a program's items. Those of one kind are distinct.
pub struct Names {
    types_package: String,
    roles: Vec<RoleNames>,
    channels: Vec<String>,
    /// Each type, with its fields or variants.
    types: Vec<(Ident, Vec<Ident>)>,
    methods: HashMap<FunctionId, Ident>,
}

impl Names {
    pub fn new(program: &Program, project: &str) -> Names {
        let mut channels = Namespace::default();
        let channels =
            program.channels.iter().map(|channel| variable_suffix(&channels.claim(&kebab(&channel.name), "-"))).collect();
        let mut definitions = Namespace::default();
        let types = program.types.iter().map(|definition| {
            let mut members = Namespace::default();
            let members = match &definition.shape {
                Shape::Struct(fields) => fields.iter().map(|field| members.identifier(&field.name, Case::Snake)).collect(),
                Shape::Enum(variants) => variants.iter().map(|variant| members.identifier(&variant.name, Case::Camel)).collect(),
            };
            (definitions.type_name(&definition.name, TYPES_IN_USE, "Type"), members)
        });
        let mut traits = vec![Namespace::default(); program.roles.len()];
        let methods = program.functions.iter().enumerate().filter_map(|(at, function)| {
            let role = function.role.filter(|_| function.body.is_none() && function.concrete)?;
            Some((FunctionId(at), traits[role.0].identifier(&function.name, Case::Snake)))
        });
        let (roles, types_package) = crates(program, project);
        Names { types_package, roles, channels, types: types.collect(), methods: methods.collect() }
    }

    /// The package in `generated/types`.
    pub fn types_package(&self) -> &str {
        &self.types_package
    }

    pub fn role(&self, role: RoleId) -> &RoleNames {
        &self.roles[role.0]
    }

    pub(super) fn role_trait(&self, role: RoleId) -> TokenStream {
        self.roles[role.0].trait_name.parse().expect("it was an identifier")
    }

    /// The `<NAME>` of `CHORGEN_CHANNEL_<NAME>`.
    pub fn channel_variable(&self, channel: ChannelId) -> &str {
        &self.channels[channel.0]
    }

    pub fn type_name(&self, ty: TypeId) -> &Ident {
        &self.types[ty.0].0
    }

    /// A struct's field or an enum's variant.
    pub fn member(&self, ty: TypeId, position: usize) -> &Ident {
        &self.types[ty.0].1[position]
    }

    /// A function without a body, in its role's trait.
    pub fn method(&self, function: FunctionId) -> &Ident {
        &self.methods[&function]
    }
}

/// The binaries choose first, because their names are promised; among them, the roles that are built.
fn crates(program: &Program, project: &str) -> (Vec<RoleNames>, String) {
    let project =
        if project.starts_with(|first: char| first.is_ascii_digit()) { format!("n{project}") } else { project.to_string() };
    let plain = project.chars().all(|letter| letter.is_ascii_lowercase() || letter.is_ascii_digit() || "-_".contains(letter));
    let project = if plain { project } else { kebab(&project) };
    let (mut folders, mut packages) = (Namespace::without(FILES_IN_USE), Namespace::without(FILES_IN_USE));
    let mut order: Vec<usize> = (0..program.roles.len()).collect();
    order.sort_by_key(|&at| !program.roles[at].built);
    let mut claimed = vec![Default::default(); order.len()];
    for at in order {
        let name = kebab(&program.roles[at].name);
        claimed[at] = (folders.claim(&name, "-"), packages.claim(&format!("{project}-{name}"), "-"));
    }
    let roles = claimed.into_iter().zip(&program.roles).map(|((folder, binary), role): ((String, String), _)| {
        let package = packages.claim(&format!("{binary}-service"), "-");
        let trait_name = Namespace::default().type_name(&role.name, TRAITS_IN_USE, "Role").to_string();
        let variable = variable_suffix(binary.get(project.len() + 1..).unwrap_or(&folder));
        RoleNames { library: package.replace('-', "_"), variable, folder, binary, package, trait_name }
    });
    (roles.collect(), packages.claim(&format!("{project}-types"), "-"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_collide_or_mean_something_in_rust_become_distinct_identifiers() {
        let mut space = Namespace::without("process");
        let names = ["type", "self", "process", "orderId", "order_id", "order_id_2", "größe", "__", "_1", "é", "e\u{301}"];
        let made = names.map(|name| space.identifier(name, Case::Snake).to_string());
        let expected = ["r#type", "self_", "process_2", "order_id", "order_id_2", "order_id_2_2", "größe", "n", "n1", "é", "é_2"];
        assert_eq!(made, expected);
    }

    #[test]
    fn crate_names_are_ascii_words() {
        assert_eq!(
            ["BookStore", "HTTPGateway", "Café", "S3Store", "_"].map(kebab),
            ["book-store", "httpgateway", "cafe", "s3-store", "unnamed"]
        );
    }
}

//! The static description of the project that the runtime reads: roles, limits, inputs, and the protocols that outsiders speak.

use indexmap::IndexSet;
use proc_macro2::{Ident, TokenStream};
use quote::quote;

use super::names::{Case, Namespace};
use super::print::{hexadecimal, number};
use super::uses::{self, Reference};
use super::{Shared, shape};
use crate::manifest::{Limit, Location};
use crate::model::protocol::{Payload, State, StateId};
use crate::model::{Body, ChannelId, InputId, MemberKind, Program, ProtocolId, RoleId, StatementKind, Type};
use crate::projection::endpoint::{Accept, Projection};

/// The names by which a role's code refers to the description.
pub struct Statics {
    /// Each role's name on the wire. Roles of different packages can have one name in the source.
    pub roles: Vec<String>,
    pub built: IndexSet<RoleId>,
    inputs: Vec<Ident>,
    protocols: Vec<Ident>,
    accepts: Vec<Ident>,
    /// The struct of each entry's arguments.
    pub arguments: Vec<Ident>,
}

impl Statics {
    pub fn new(program: &Program, projection: &Projection) -> Statics {
        let built: IndexSet<RoleId> = (0..program.roles.len()).map(RoleId).filter(|&role| program.roles[role].built).collect();
        let (mut roles, mut space) = (vec![String::new(); program.roles.len()], Namespace::default());
        built.iter().for_each(|&role| roles[role.0] = space.claim(&program.roles[role].name, ""));
        let mut space = Namespace::without("PROJECT");
        let mut name = |name: &str, kind: &str| space.identifier(&format!("{name}_{kind}"), Case::Shouty);
        let mut structs = Namespace::default();
        let arguments = |name: &str| structs.identifier(&format!("{name}_arguments"), Case::Camel);
        Statics {
            inputs: program.inputs.iter().map(|input| name(&input.name, "input")).collect(),
            protocols: program.protocols.iter().map(|protocol| name(&protocol.name, "protocol")).collect(),
            accepts: projection.accepts.iter().map(|accept| name(&program.channels[accept.channel].name, "accept")).collect(),
            arguments: projection.entries.iter().map(|&(body, _)| program.bodies[body].name.as_str()).map(arguments).collect(),
            roles,
            built,
        }
    }

    pub fn input(&self, input: InputId) -> TokenStream {
        reference(&self.inputs[input.0])
    }

    pub fn protocol(&self, protocol: ProtocolId) -> TokenStream {
        reference(&self.protocols[protocol.0])
    }

    /// By its position among the projection's.
    pub fn accept(&self, at: usize) -> TokenStream {
        reference(&self.accepts[at])
    }

    /// The role's position in the description.
    pub fn role(&self, role: RoleId) -> TokenStream {
        number(self.built.get_index_of(&role).expect("a role that runs a process is built"))
    }
}

fn reference(name: &Ident) -> TokenStream {
    quote!(&types::description::#name)
}

/// The items of the module `description`.
pub fn items(shared: &Shared) -> Vec<TokenStream> {
    let Shared { program, projection, statics, .. } = shared;
    let mut items = vec![project(shared)];
    let inputs = (0..program.inputs.len()).map(InputId).filter(|&id| statics.built.contains(&program.inputs[id].role));
    items.extend(inputs.map(|id| input(shared, id)));
    items.extend(projection.accepts.iter().enumerate().map(|(at, served)| accept(shared, at, served)));
    let spoken = spoken(program, projection);
    items.extend(spoken.into_iter().map(|id| protocol(shared, id)));
    items
}

/// The protocols that outsiders speak, with those whose parties these delegate.
pub fn spoken(program: &Program, projection: &Projection) -> IndexSet<ProtocolId> {
    let mut spoken: IndexSet<ProtocolId> =
        projection.accepts.iter().map(|accept| program.channels[accept.channel].protocol).collect();
    let references =
        projection.routines.iter().flat_map(|routine| &routine.nodes).filter_map(|node| uses::reference(&node.action));
    spoken.extend(references.filter_map(|named| if let Reference::Protocol(id) = named { Some(id) } else { None }));
    let mut done = 0;
    while let Some(&id) = spoken.get_index(done) {
        for state in states(program, id) {
            if let State::Step { edges, .. } = &program.graph.states[state] {
                spoken.extend(
                    edges.iter().filter_map(|edge| if let Payload::Party(rest, _) = edge.payload { Some(rest) } else { None }),
                );
            }
        }
        done += 1;
    }
    spoken
}

/// In the order of a search from its start.
fn states(program: &Program, protocol: ProtocolId) -> IndexSet<StateId> {
    let (mut order, mut done) = (IndexSet::from([program.protocols[protocol].start]), 0);
    while let Some(&state) = order.get_index(done) {
        order.extend(program.graph.successors(state));
        done += 1;
    }
    order
}

fn project(shared: &Shared) -> TokenStream {
    let Shared { program, projection, manifest, names, statics, wire, .. } = shared;
    let ports = manifest.ports(statics.built.iter().map(|&role| program.roles[role].name.as_str()));
    let roles = statics.built.iter().zip(ports).map(|(&role, port)| {
        let (name, variable) = (&statics.roles[role.0], &names.role(role).variable);
        let (port, replicas) = (number(port.into()), number(manifest.replicas(&program.roles[role].name) as usize));
        quote!(Role { name: #name, variable: #variable, port: #port, replicas: #replicas })
    });
    let roots = wire.roots.iter().map(|root| {
        let (name, fingerprint, roles) =
            (root.name, hexadecimal(root.fingerprint), root.roles.iter().map(|&role| statics.role(role)));
        quote!(Root { name: #name, fingerprint: #fingerprint, roles: &[#(#roles),*] })
    });
    let channels = program.channels.iter().enumerate().map(|(at, channel)| {
        let (name, variable) = (&channel.name, names.channel_variable(ChannelId(at)));
        let urls = manifest.channels.get(name).into_iter().flat_map(|settings| &settings.urls);
        let served = projection.accepts.iter().filter(|accept| accept.channel == ChannelId(at));
        let served = served.map(|accept| statics.role(projection.routines[accept.routine].role));
        quote!(Channel { name: #name, variable: #variable, urls: &[#(#urls),*], served_by: &[#(#served),*] })
    });
    let limits = manifest.limits.iter().map(|(name, limit)| {
        let (Limit::Count(amount) | Limit::Milliseconds(amount)) = *limit;
        let (field, amount) = (quote::format_ident!("{name}"), proc_macro2::Literal::u64_unsuffixed(amount));
        match limit {
            Limit::Count(_) if name == "stored_bytes" => quote!(#field: Some(#amount),),
            Limit::Count(_) => quote!(#field: #amount,),
            Limit::Milliseconds(_) if name == "deadline" => quote!(#field: Some(std::time::Duration::from_millis(#amount)),),
            Limit::Milliseconds(_) => quote!(#field: std::time::Duration::from_millis(#amount),),
        }
    });
    let limits =
        if manifest.limits.is_empty() { quote!(Limits::DEFAULT) } else { quote!(Limits { #(#limits)* ..Limits::DEFAULT }) };
    let (name, version) = (&manifest.project.name, &manifest.project.version);
    let (origins, hosts) = (&manifest.security.origins, &manifest.security.hosts);
    quote! {
        pub static PROJECT: Project = Project {
            name: #name,
            version: #version,
            roles: &[#(#roles),*],
            roots: &[#(#roots),*],
            channels: &[#(#channels),*],
            limits: #limits,
            origins: &[#(#origins),*],
            hosts: &[#(#hosts),*],
        };
    }
}

fn check(shared: &Shared, ty: &Type) -> TokenStream {
    let ty = shared.types.spell(ty, &quote!(crate::));
    quote!(description::check::<#ty>)
}

fn input(shared: &Shared, id: InputId) -> TokenStream {
    let input = &shared.program.inputs[id];
    let fields = input.fields.iter().map(|(name, ty)| {
        let kind = match ty {
            Type::Int => quote!(Int),
            Type::Bool => quote!(Bool),
            _ => quote!(String),
        };
        let location = match shared.manifest.location(&input.name, name) {
            Location::Json(path) => quote!(Json(#path)),
            Location::Header(name) => quote!(Header(#name)),
            Location::Cookie(name) => quote!(Cookie(#name)),
            Location::Query(name) => quote!(Query(#name)),
        };
        quote!(Field { name: #name, kind: FieldKind::#kind, location: Location::#location })
    });
    let (own, name, check) = (&shared.statics.inputs[id.0], &input.name, check(shared, &input.ty));
    quote!(pub static #own: Input = Input { name: #name, fields: &[#(#fields),*], check: #check };)
}

/// The parties of an `accept` that are not `extern`.
fn served(body: &Body) -> impl Iterator<Item = usize> {
    let start = body.block.statements.iter().find_map(|statement| match &statement.kind {
        StatementKind::Start(start) => Some(&start.members),
        _ => None,
    });
    start
        .into_iter()
        .flatten()
        .enumerate()
        .filter(|(_, member)| !matches!(member.kind, MemberKind::Extern))
        .map(|(party, _)| party)
}

fn accept(shared: &Shared, at: usize, accept: &Accept) -> TokenStream {
    let (own, root) = (&shared.statics.accepts[at], number(shared.projection.entries.len() + at));
    let channel = &shared.program.channels[accept.channel];
    let (name, protocol) = (&channel.name, &shared.statics.protocols[channel.protocol.0]);
    let served = served(&shared.program.bodies[accept.body]).map(number);
    let (ours, theirs) = (accept.lines.iter().map(|line| number(line.0)), accept.lines.iter().map(|line| number(line.1)));
    quote! {
        pub static #own: Accept =
            Accept { root: #root, channel: #name, protocol: &#protocol, served: &[#(#served),*], lines: &[#((#ours, #theirs)),*] };
    }
}

fn protocol(shared: &Shared, id: ProtocolId) -> TokenStream {
    let Shared { program, statics, .. } = shared;
    let protocol = &program.protocols[id];
    let (order, mut states) = (states(program, id), vec![]);
    let position = |state: StateId| number(order.get_index_of(&state).expect("the search has met every successor"));
    for &state in &order {
        let State::Step { from, to, edges } = &program.graph.states[state] else {
            let steps: Vec<_> = program.graph.successors(state).into_iter().map(position).collect();
            states.push(if steps.is_empty() { quote!(State::End) } else { quote!(State::Choice(&[#(#steps),*])) });
            continue;
        };
        let edges = edges.iter().map(|edge| {
            let payload = match &edge.payload {
                Payload::Label => quote!(Payload::Label),
                Payload::Value(ty) | Payload::LabelWith(ty) => {
                    let check = check(shared, ty);
                    quote!(Payload::Value(#check))
                }
                Payload::Party(rest, party) => {
                    let (rest, party) = (&statics.protocols[rest.0], number(*party));
                    quote!(Payload::Party(&#rest, #party))
                }
            };
            let (name, next) = (&edge.name, position(edge.next));
            quote!(Edge { name: #name, payload: #payload, next: #next })
        });
        let (from, to) = (number(*from), number(*to));
        states.push(quote!(State::Step { from: #from, to: #to, edges: &[#(#edges),*] }));
    }
    let (own, name, parties) = (&statics.protocols[id.0], &protocol.name, &protocol.parties);
    let fingerprint = format!("{:016x}", shape::of_protocol(program, id));
    quote! {
        pub static #own: Protocol =
            Protocol { name: #name, fingerprint: #fingerprint, parties: &[#(#parties),*], states: &[#(#states),*] };
    }
}

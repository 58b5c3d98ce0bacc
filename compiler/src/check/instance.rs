//! The ways in which a procedure is called. Its body is checked, and later projected, once for each.

use std::hash::{Hash, Hasher};

use super::data::Generics;
use crate::model::{BodyId, RoleId, Type};
use crate::source::Span;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Instance {
    pub procedure: usize,
    /// The entry or `accept` that has this instance to itself.
    pub owner: Option<BodyId>,
    pub types: Vec<Type>,
    /// For each process parameter.
    pub roles: Vec<Option<RoleId>>,
    /// For each session parameter.
    pub sessions: Vec<Exposure>,
    /// For each frame parameter: the process parameters that it faces, if it stands for many frames.
    pub frames: Vec<Vec<usize>>,
    /// For each server parameter.
    pub servers: Vec<Vec<ServerShape>>,
    /// The call's fillings, then those of the holes in them, and so on.
    pub fillings: Vec<Filling>,
}

/// How a session touches the world outside the project.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Exposure {
    /// One of its lines may lead to an outsider, so its messages go by name.
    pub outside: bool,
    /// A forwarder stands between two of its parties.
    pub forwarded: bool,
}

/// One process of a server.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ServerShape {
    pub role: Option<RoleId>,
    pub declared_role: Option<RoleId>,
    pub variables: Vec<(String, Type, DeclaredAt)>,
}

/// Where a server's variable is declared. All are equal, so that servers of one shape share a procedure's instance.
#[derive(Clone, Copy, Debug, Eq)]
pub struct DeclaredAt(pub Span);

impl PartialEq for DeclaredAt {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Hash for DeclaredAt {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

/// The blocks of one `with`, and their surroundings. What they use of the caller's is passed in and handed back.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Filling {
    /// The call that has the `with`.
    pub call: Span,
    pub procedure: Option<usize>,
    pub generics: Generics,
    /// The caller's name for a process parameter, the role whose functions the caller may use at it, and its declaration.
    pub processes: Vec<(String, usize, Option<RoleId>, Span)>,
    pub captured: Vec<Captured>,
    /// The caller's sessions and handles, which the blocks may not use, with the process parameters in each.
    pub forbidden: Vec<(String, Vec<usize>)>,
}

/// A variable, or a frame's end, of the caller.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Captured {
    pub at: usize,
    pub name: String,
    pub span: Span,
    pub ty: Type,
    pub facing: Vec<usize>,
}

impl Captured {
    /// A frame's end is shared, so it need not be handed back.
    pub fn is_value(&self) -> bool {
        !matches!(self.ty, Type::Handle(_))
    }
}

impl Instance {
    pub fn types_mut(&mut self) -> impl Iterator<Item = &mut Type> {
        let servers = self.servers.iter_mut().flatten().flat_map(|shape| &mut shape.variables).map(|(_, ty, _)| ty);
        let fillings = self.fillings.iter_mut().flat_map(|filling| {
            filling.generics.iter_mut().map(|(_, ty)| ty).chain(filling.captured.iter_mut().map(|captured| &mut captured.ty))
        });
        self.types.iter_mut().chain(servers).chain(fillings)
    }
}

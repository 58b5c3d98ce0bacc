//! Typed positions in the program's tables. Each indexes a `Vec` of its own kind of entry.

/// Declares an id that indexes a `Vec<$entry>`.
macro_rules! id {
    ($(#[$doc:meta])* $name:ident => $entry:ty) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub usize);

        impl std::ops::Index<$name> for Vec<$entry> {
            type Output = $entry;

            fn index(&self, id: $name) -> &$entry {
                &self[id.0]
            }
        }

        impl std::ops::IndexMut<$name> for Vec<$entry> {
            fn index_mut(&mut self, id: $name) -> &mut $entry {
                &mut self[id.0]
            }
        }
    };
}
pub(crate) use id;

id!(TypeId => super::TypeDefinition);
id!(ConstId => super::Const);
id!(FunctionId => super::Function);
id!(RoleId => super::Role);
id!(InputId => super::Input);
id!(ProtocolId => super::Protocol);
id!(ChannelId => super::Channel);
id!(BodyId => super::Body);
id!(VarId => super::Variable);
id!(
    /// A position in one body's `processes`.
    ProcessId => super::Process
);
id!(SessionId => super::Session);

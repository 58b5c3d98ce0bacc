//! A short way to list what a `match` passes over, so that it needs no wildcard and a new variant is an error in it.

/// `one_of!(Kind: A | B)` is the pattern `Kind::A { .. } | Kind::B { .. }`.
macro_rules! one_of {
    ($kind:ident: $($variant:ident)|+) => {
        $($kind::$variant { .. })|+
    };
}
pub(crate) use one_of;

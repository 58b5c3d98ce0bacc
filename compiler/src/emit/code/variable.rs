//! Declares, binds and assigns variables.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::{Parameter, Writer};
use crate::emit::flow::{Site, Write};
use crate::emit::types::bundle;
use crate::model::{Type, VarId};

fn mutability(mutable: bool) -> Option<TokenStream> {
    mutable.then(|| quote!(mut))
}

impl<'a> Writer<'a> {
    pub(super) fn name(&mut self, variable: VarId) -> Ident {
        if !self.variables.contains_key(&variable) {
            let name = self.temporary(&self.shared.program.variables[variable].name);
            self.variables.insert(variable, name);
        }
        self.variables[&variable].clone()
    }

    /// What the source calls a value that goes to this variable.
    pub(super) fn source_name(&self, variable: Option<VarId>) -> &'a str {
        variable.map_or("value", |variable| self.shared.program.variables[variable].name.as_str())
    }

    pub(super) fn type_of(&self, variable: VarId) -> &'a Type {
        &self.shared.program.variables[variable].ty
    }

    fn write(&mut self, variable: Option<VarId>) -> Option<(VarId, Write)> {
        let variable = variable?;
        let write = self.facts.writes.get(&self.flow.write(variable)).copied().unwrap_or(Write::Assign);
        (write != Write::Discard).then_some((variable, write))
    }

    pub(super) fn parameter(&mut self, Parameter { variable, lent }: Parameter) -> TokenStream {
        let (name, ty) = (self.name(variable), self.type_of(variable));
        let ty = if lent { self.shared.types.borrowed(ty) } else { self.rust(ty) };
        match self.write(Some(variable)) {
            None => {
                let unused = format_ident!("_{}", name);
                quote!(#unused: #ty)
            }
            Some((_, write)) => {
                let mutable = mutability(write == Write::Declare { mutable: true });
                quote!(#mutable #name: #ty)
            }
        }
    }

    /// The bare `let`s that stand before the statement at `start`.
    pub(super) fn declarations(&mut self, start: Site) -> TokenStream {
        let declarations = self.facts.declarations.get(&start).into_iter().flatten().map(|&(variable, mutable)| {
            let (name, ty, mutable) = (self.name(variable), self.rust(self.type_of(variable)), mutability(mutable));
            quote!(let #mutable #name: #ty;)
        });
        declarations.collect()
    }

    /// Gives `value` to the variable, or drops it. `stated` is its type, if Rust cannot tell that from `value`.
    pub(super) fn assign(&mut self, variable: Option<VarId>, stated: Option<&Type>, value: TokenStream) -> TokenStream {
        let stated = stated.map(|ty| self.rust(ty)).map(|ty| quote!(: #ty));
        match self.write(variable).map(|(variable, write)| (self.name(variable), write)) {
            None => quote!(let _ #stated = #value;),
            Some((name, Write::Declare { mutable })) => {
                let mutable = mutability(mutable);
                quote!(let #mutable #name #stated = #value;)
            }
            Some((name, _)) => quote!(#name = #value;),
        }
    }

    /// A pattern that takes a value for the variable. If that is declared already, an assignment is added to `after`.
    pub(super) fn bind(&mut self, variable: Option<VarId>, after: &mut TokenStream) -> TokenStream {
        let Some((variable, write)) = self.write(variable) else { return quote!(_) };
        let name = self.name(variable);
        if let Write::Declare { mutable } = write {
            let mutable = mutability(mutable);
            return quote!(#mutable #name);
        }
        let carrier = self.temporary(&format!("new_{}", self.shared.program.variables[variable].name));
        after.extend(quote!(#name = #carrier;));
        quote!(#carrier)
    }

    /// Spreads `value` over the variables. `shape` makes the pattern from its parts.
    pub(super) fn destructure(
        &mut self,
        variables: impl IntoIterator<Item = Option<VarId>>,
        shape: impl FnOnce(&[TokenStream]) -> TokenStream,
        value: TokenStream,
    ) -> TokenStream {
        let mut after = TokenStream::new();
        let parts: Vec<_> = variables.into_iter().map(|variable| self.bind(variable, &mut after)).collect();
        let pattern = shape(&parts);
        quote!(let #pattern = #value; #after)
    }

    /// Gives the parameters their values for the next round, all at once.
    pub(super) fn reassign(&mut self, parameters: &[VarId], values: &[TokenStream]) -> TokenStream {
        let target = |&variable: &VarId| {
            let name = self.write(Some(variable)).map(|_| self.name(variable));
            name.map_or(quote!(_), |name| quote!(#name))
        };
        let (targets, values) = (bundle(&parameters.iter().map(target).collect::<Vec<_>>()), bundle(values));
        if parameters.is_empty() { quote!() } else { quote!(#targets = #values;) }
    }
}

//! The derives of `diesel-uow`. They are documented where that crate re-exports them.

mod aggregate;
mod attributes;
mod cell;
mod codec;
mod embedded;
mod events;
mod fields;
mod layout;
mod model;
mod probe;
mod scalar;
mod serialized;
mod table;

use proc_macro::TokenStream;
use proc_macro2::{Group, Span, TokenTree};
use syn::DeriveInput;

#[allow(missing_docs)]
#[proc_macro_derive(Aggregate, attributes(uow))]
pub fn derive_aggregate(input: TokenStream) -> TokenStream {
    expand(input, aggregate::expand)
}

#[allow(missing_docs)]
#[proc_macro_derive(Entity, attributes(uow))]
pub fn derive_entity(input: TokenStream) -> TokenStream {
    expand(input, embedded::expand_entity)
}

#[allow(missing_docs)]
#[proc_macro_derive(Embedded, attributes(uow))]
pub fn derive_embedded(input: TokenStream) -> TokenStream {
    expand(input, embedded::expand)
}

#[allow(missing_docs)]
#[proc_macro_derive(Scalar, attributes(uow))]
pub fn derive_scalar(input: TokenStream) -> TokenStream {
    expand(input, scalar::expand)
}

#[allow(missing_docs)]
#[proc_macro_derive(Probe, attributes(uow))]
pub fn derive_probe(input: TokenStream) -> TokenStream {
    expand(input, probe::expand)
}

fn expand(input: TokenStream, derive: fn(&DeriveInput) -> syn::Result<proc_macro2::TokenStream>) -> TokenStream {
    let items = match syn::parse(input).and_then(|input| derive(&input)) {
        Ok(items) => with_one_scope(items),
        Err(error) => return error.into_compile_error().into(),
    };
    quote::quote! {
        #[allow(unused, private_interfaces, private_bounds, missing_docs, clippy::all, clippy::pedantic)]
        const _: () = {
            use ::diesel_uow::__private as __uow;
            #items
        };
    }
    .into()
}

/// Our variables get the span of a field so that errors point there. If that field came through a
/// `macro_rules!`, the span would also put them in another scope than their declaration.
fn with_one_scope(tokens: proc_macro2::TokenStream) -> proc_macro2::TokenStream {
    const VARIABLES: [&str; 9] =
        ["__this", "__reader", "__writer", "__raised", "__taken", "__record", "__version", "__value", "__field"];
    let rescoped = tokens.into_iter().map(|mut token| {
        match &mut token {
            TokenTree::Ident(name) if VARIABLES.iter().any(|variable| name == variable) => {
                name.set_span(name.span().resolved_at(Span::call_site()));
            }
            TokenTree::Group(group) => {
                let span = group.span();
                *group = Group::new(group.delimiter(), with_one_scope(group.stream()));
                group.set_span(span);
            }
            _ => {}
        }
        token
    });
    rescoped.collect()
}

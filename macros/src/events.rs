//! Emits the functions that read and empty the `#[uow(events)]` field.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::Path;
use syn::spanned::Spanned;

use crate::model::{Field, Model, Role};

/// The bodies that read `__this` into `__raised`, and that move its events to `__taken`. `None` if it can hold no events.
fn bodies(model: &Model) -> Option<[TokenStream; 2]> {
    let of_field = |Field { binding, role, ty, .. }: &Field| match role {
        Role::Events { is_local } => Some([
            match is_local {
                true => quote_spanned!(ty.span()=> __uow::events::raise_local(#binding, __raised);),
                false => {
                    quote_spanned!(ty.span()=> __uow::needs_json!("`events`", __uow::events::raise(#binding, __raised)?);)
                }
            },
            quote_spanned!(ty.span()=> __taken.push(__uow::events::Taken::out_of::<#ty, _>(#binding));),
        ]),
        Role::Variant => Some([
            quote_spanned!(ty.span()=> <#ty as __uow::Embedded>::events(#binding, __raised)?;),
            quote_spanned!(ty.span()=> <#ty as __uow::Embedded>::take_events(#binding, __taken);),
        ]),
        _ => None,
    };
    model.fields().find_map(of_field)?;
    Some([0, 1].map(|body| {
        let arms = model.variants.iter().map(|variant| {
            let (pattern, fields) = (variant.pattern(), variant.fields.iter().filter_map(of_field));
            let statements = fields.map(|bodies| bodies[body].clone());
            quote!(#pattern => { #(#statements)* })
        });
        quote!(match __this { #(#arms)* })
    }))
}

pub fn of_embedded(model: &Model) -> Option<TokenStream> {
    let [read, clear] = bodies(model)?;
    Some(quote! {
        fn events(&self, __raised: &mut __uow::Vec<__uow::events::Raised>) -> __uow::Result<(), __uow::ValueError> {
            let __this = self;
            #read
            __uow::Ok(())
        }

        fn take_events(&mut self, __taken: &mut __uow::Vec<__uow::events::Taken>) {
            let __this = self;
            #clear
        }
    })
}

/// A domain's type cannot be reached into, so it is built again from its record.
pub fn of_aggregate(model: &Model, domain: Option<&Path>) -> Option<TokenStream> {
    let [read, clear] = bodies(model)?;
    let (record, clear) = match domain {
        None => (quote!(__this), clear),
        Some(domain) => {
            let record = quote!(<Self as ::core::convert::From<&#domain>>::from(__this));
            let clear = quote! {
                let mut __record = #record;
                { let __this = &mut __record; #clear }
                if let __uow::Ok(__built) = <#domain as ::core::convert::TryFrom<Self>>::try_from(__record) {
                    *__this = __built;
                }
            };
            (quote!(&#record), clear)
        }
    };
    Some(quote! {
        fn events(__this: &Self::Aggregate, __raised: &mut __uow::Vec<__uow::events::Raised>) -> __uow::Result<(), __uow::ValueError> {
            let __this: &Self = #record;
            #read
            __uow::Ok(())
        }

        fn take_events(__this: &mut Self::Aggregate, __taken: &mut __uow::Vec<__uow::events::Taken>) {
            #clear
        }
    })
}

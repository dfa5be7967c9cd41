//! `#[derive(Probe)]`: a struct of optional fields as an example of what to find.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::parse::{Parse, ParseStream};
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::{Data, DeriveInput, Error, Field, Ident, Path, Result, Token};

use crate::attributes::Options;
use crate::cell::option_of;

const TESTS: [&str; 9] = ["ne", "lt", "le", "gt", "ge", "is_in", "starts_with", "ends_with", "contains"];

/// `ship_to.city`
struct Steps(Vec<Ident>);

impl Parse for Steps {
    fn parse(input: ParseStream) -> Result<Self> {
        Ok(Self(Punctuated::<Ident, Token![.]>::parse_separated_nonempty(input)?.into_iter().collect()))
    }
}

pub fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let name = &input.ident;
    let of = Options::parse(&input.attrs, "a probe", &["of"])?.value::<Path>("of", "Order")?;
    let of = of.ok_or_else(|| Error::new(name.span(), "a probe needs `#[uow(of = Order)]`"))?;
    let Data::Struct(data) = &input.data else {
        return Err(Error::new(name.span(), "a probe is a struct of `Option` fields"));
    };
    let conditions = data.fields.iter().map(condition).collect::<Result<Vec<_>>>()?;
    let (parameters, arguments, bounds) = input.generics.split_for_impl();
    Ok(quote! {
        impl #parameters __uow::Probe<#of> for #name #arguments #bounds {
            fn specification(&self) -> __uow::Specification<#of> {
                let __fields = <#of as __uow::HasFields>::fields_at::<#of>(__uow::At::START);
                __uow::Specification::everything() #(#conditions)*
            }
        }
    })
}

fn condition(field: &Field) -> Result<TokenStream> {
    let options = Options::parse(&field.attrs, "a probe's field", &[&["field", "skip"][..], &TESTS].concat())?;
    if options.flag("skip")? {
        return options.only("`skip`", &["skip"]).map(|()| TokenStream::new());
    }
    let (Some(name), Some(_)) = (&field.ident, option_of(&field.ty)) else {
        return Err(Error::new(
            field.ty.span(),
            "a probe's field has a name and is an `Option`, or is marked `#[uow(skip)]`",
        ));
    };
    let test = TESTS.into_iter().find(|test| options.span(test).is_some()).unwrap_or("eq");
    options.flag(test).and_then(|_| options.only(&format!("`{test}`"), &["field", test]))?;
    let steps = options.value::<Steps>("field", "ship_to.city")?.map_or_else(|| vec![name.clone()], |steps| steps.0);
    let (test, fields) = (format_ident!("{test}", span = name.span()), quote!(__fields));
    let value = quote_spanned!(field.ty.span()=> __value);
    Ok(quote!(.and(::core::clone::Clone::clone(&self.#name).map(|#value| #fields #(.#steps())* .#test(#value)))))
}

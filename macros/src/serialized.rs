//! What `document` and `stream` add to an aggregate: it is stored through serde.

use proc_macro2::{TokenStream, TokenTree};
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Error, LitInt, Meta, Path, Result};

use crate::attributes::Options;
use crate::cell::{Cell, option_of};
use crate::codec;
use crate::model::{Model, Role};

pub const OPTIONS: [&str; 6] = ["document", "stream", "upgrades", "snapshot_every", "snapshot_version", "outbox"];

pub struct Serialized {
    /// An expression of the library's type `Serialized`.
    pub layout: TokenStream,
    pub is_stream: bool,
}

impl Serialized {
    /// `None` for an aggregate that is stored as tables.
    pub fn parse(options: &Options) -> Result<Option<Self>> {
        let (is_document, is_stream) = (options.flag("document")?, options.flag("stream")?);
        let (strays, rule) = match (is_document, is_stream) {
            (false, false) => (&OPTIONS[2..], "goes with `document` or `stream`"),
            (true, false) => (&OPTIONS[3..], "goes with `stream`"),
            (_, true) => (&OPTIONS[..1], "does not go with `stream`"),
        };
        if let Some((name, span)) = strays.iter().find_map(|name| Some((name, options.span(name)?))) {
            return Err(Error::new(span, format!("`{name}` {rule}")));
        }
        if !is_document && !is_stream {
            return Ok(None);
        }
        let number = |name, default| {
            options.value::<LitInt>(name, "100")?.map_or(Ok(default), |number| number.base10_parse::<u32>())
        };
        let (every, version) = (u64::from(number("snapshot_every", 100)?), number("snapshot_version", 1)?);
        let outbox = options.flag("outbox")?;
        let stream = is_stream
            .then(|| quote!(__uow::Stream { snapshot_every: #every, snapshot_version: #version, outbox: #outbox }));
        let steps = options.list::<Path>("upgrades", "[first_step, second_step]")?.unwrap_or_default();
        let (schema, stream) = (steps.len() as u32 + 1, crate::attributes::optional(stream));
        let steps = steps
            .iter()
            .map(|step| quote_spanned!(step.span()=> |__json| __uow::json::StepOutcome::outcome(#step(__json))));
        let layout = quote!(__uow::Serialized {
            schema: #schema,
            upgrade: |__text, __from| __uow::json::upgrade(__text, __from, &[#(#steps),*]),
            is_alike: __uow::json::is_alike,
            stream: #stream,
        });
        Ok(Some(Self { layout, is_stream }))
    }

    /// The items of `Mapping` that tables do without. `built` makes the aggregate from `__record`.
    pub fn items(&self, model: &Model, layout: &TokenStream, built: &TokenStream) -> TokenStream {
        let arms = model.variants.iter().enumerate().map(|(index, variant)| {
            let place = |field: usize| match model.is_enum() {
                true => quote!(const { #layout.offset(#index) + #layout.variant(#index).offset(#field) }),
                false => quote!(const { #layout.offset(#field) }),
            };
            let fields = variant.stored().enumerate().map(|(index, field)| {
                let (start, end, binding, read) =
                    (place(index), place(index + 1), &field.binding, codec::read_field(field));
                let is_embedded = !matches!(field.role, Role::Column(_));
                quote!(if let __uow::Some(__reader) = &mut __patch.changed(#start, #end, #is_embedded) { *#binding = #read; })
            });
            let pattern = variant.pattern();
            quote!(#pattern => { #(#fields)* })
        });
        let read = read(layout);
        let replay = self.is_stream.then(|| {
            quote! {
                fn start(__event: &str) -> __uow::Result<Self::Aggregate, __uow::ValueError> {
                    __uow::events::start(__event)
                }

                fn apply(__this: &mut Self::Aggregate, __event: &str) -> __uow::Result<(), __uow::ValueError> {
                    __uow::events::apply(__this, __event)
                }
            }
        });
        quote! {
            fn patched(__patch: &__uow::Patch<'_>) -> __uow::Result<Self::Aggregate, __uow::Fault> {
                let __reader = &mut __patch.old();
                let mut __record = #read;
                match &mut __record { #(#arms)* }
                #built
            }

            #replay
        }
    }
}

/// An expression that reads `Self` from the JSON that follows the fields on the tape.
pub fn read(layout: &TokenStream) -> TokenStream {
    quote!({
        __reader.skip(const { #layout.width() });
        __uow::json::from_value::<Self>(__reader.value())?
    })
}

/// Whether `#[serde(...)]` on a field has one of these options.
fn serde_has(field: &syn::Field, words: &[&str]) -> bool {
    let lists = field.attrs.iter().filter(|attribute| attribute.path().is_ident("serde"));
    let mut tokens = lists
        .filter_map(|attribute| match &attribute.meta {
            Meta::List(list) => Some(list.tokens.clone()),
            _ => None,
        })
        .flatten();
    tokens.any(|token| matches!(token, TokenTree::Ident(word) if words.iter().any(|known| word == known)))
}

/// The role of a field, now that serde has a say in it.
pub fn role(role: Role, field: &syn::Field, options: &Options) -> Result<Role> {
    let (ty, is_skipped) = (&field.ty, serde_has(field, &["skip", "skip_serializing"]));
    let has_a_column = ["id", "tenant", "unique", "index"].iter().any(|name| options.span(name).is_some());
    let refuse = |problem: &str| Err(Error::new(field.ident.as_ref().map_or(ty.span(), Spanned::span), problem));
    match role {
        Role::Version | Role::Events { .. } | Role::Skip if is_skipped => Ok(role),
        Role::Version | Role::Events { .. } | Role::Skip => {
            refuse("this field is no part of the JSON, so it needs `#[serde(skip)]` too")
        }
        _ if is_skipped && has_a_column => {
            refuse("serde must not skip this field: the aggregate is built from its JSON alone")
        }
        _ if is_skipped => Ok(Role::Skip),
        Role::Column(Cell::Scalar) if !has_a_column => {
            let otherwise = match option_of(ty) {
                _ if serde_has(field, &["with", "serialize_with", "deserialize_with"]) => quote!(Opaque),
                Some(_) => quote!(AsOptionalJson),
                None => quote!(AsJson),
            };
            Ok(Role::Column(Cell::Picked(quote!(__uow::pick::Pick<#ty, __uow::pick::#otherwise>))))
        }
        role => Ok(role),
    }
}

//! `#[derive(Embedded)]`, and `#[derive(Entity)]`, which adds a table to it.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{DeriveInput, Error, Generics, Path, Result, Visibility, parse_quote};

use crate::attributes::Options;
use crate::cell::Cell;
use crate::model::{Derive, Field, Model, Role};
use crate::table::ChildTable;
use crate::{codec, events, fields, layout};

pub fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let options = Options::parse(&input.attrs, "an embedded value", &["rename_all", "tag", "fields"])?;
    let model = Model::parse(input, &options, Derive::Embedded)?;
    let mut items = embedded(input, &options, &model, None)?;
    if !model.is_enum() && !model.variants[0].ids().is_empty() {
        let (name, generics, id) = (&input.ident, bounded(input, &model), codec::id(&model.variants[0]));
        let (parameters, arguments, bounds) = generics.split_for_impl();
        items.extend(quote!(impl #parameters __uow::Identified for #name #arguments #bounds { #id }));
    }
    Ok(items)
}

pub fn expand_entity(input: &DeriveInput) -> Result<TokenStream> {
    let options = Options::parse(
        &input.attrs,
        "an entity",
        &[&ChildTable::OPTIONS[..], &["version", "rename_all", "tag", "fields"]].concat(),
    )?;
    let name = &input.ident;
    let no_table = || Error::new(name.span(), "an entity needs `#[uow(table = \"...\", parent = \"...\")]`");
    let child = ChildTable::parse(&options)?.ok_or_else(no_table)?;
    let model = Model::parse(input, &options, Derive::Entity)?;
    refuse_generics(input)?;

    let embedded = embedded(input, &options, &model, child.table.diesel())?;
    let (table, bookkeeping) = (child.layout(), child.check_bookkeeping());
    let members = child.table.check_members(&model, &quote!(<#name as __uow::Embedded>::LAYOUT));
    let identity = identity(input, &model);
    Ok(quote! {
        #embedded
        #identity
        impl __uow::Entity for #name {
            const TABLE: __uow::ChildTable = #table;
        }
        #members
        #bookkeeping
    })
}

/// What `next_identity_of` needs. The id's type becomes as public as the entity, and a type that is less so would
/// not compile. So it is left out where that may be, unless `sequence` asks for it.
fn identity(input: &DeriveInput, model: &Model) -> Option<TokenStream> {
    const PUBLIC: [&str; 9] = ["i16", "i32", "i64", "u16", "u32", "u64", "String", "Uuid", "uuid :: Uuid"];
    let (name, ids) = (&input.ident, model.variants[0].ids());
    let [id @ Field { ty, generated: None, role: Role::Column(_), .. }] = &ids[..] else { return None };
    let is_private = matches!(input.vis, Visibility::Inherited);
    let read = codec::read_field(id);
    (is_private || id.sequence.is_some() || PUBLIC.contains(&&*quote!(#ty).to_string())).then(|| {
        quote! {
            impl __uow::HasIdentity for #name {
                type Id = #ty;
                const NAME: &'static str = ::core::stringify!(#name);

                fn shape_cell() -> &'static __uow::ShapeCell {
                    static SHAPE: __uow::ShapeCell = __uow::ShapeCell::new();
                    &SHAPE
                }

                fn read_id(__reader: &mut __uow::Reader<'_>) -> __uow::Result<Self::Id, __uow::ValueError> {
                    __uow::Ok(#read)
                }
            }
        }
    })
}

pub fn refuse_generics(input: &DeriveInput) -> Result<()> {
    if input.generics.params.is_empty() {
        return Ok(());
    }
    Err(Error::new_spanned(&input.generics, "a type with a table of its own cannot be generic"))
}

fn embedded(input: &DeriveInput, options: &Options, model: &Model, diesel_table: Option<&Path>) -> Result<TokenStream> {
    let (name, generics) = (&input.ident, bounded(input, model));
    let (parameters, arguments, bounds) = generics.split_for_impl();
    let own_layout = quote!(<#name #arguments as __uow::Embedded>::LAYOUT);
    let fields = fields::expand(input, &generics, options, model, &own_layout)?;
    let (layout, checks) = (layout::layout(model, diesel_table), layout::check_child_tables(model));
    let (write, read, set_version) =
        (codec::write(model, &own_layout), codec::read(model, &own_layout), codec::set_version(model));
    let events = events::of_embedded(model);
    Ok(quote! {
        #[diagnostic::do_not_recommend]
        impl #parameters __uow::Embedded for #name #arguments #bounds {
            const LAYOUT: &'static __uow::Layout = #layout;

            fn write(&self, __writer: &mut __uow::Writer) -> __uow::Result<(), __uow::ValueError> {
                let __this = self;
                #write
                __uow::Ok(())
            }

            fn read(__reader: &mut __uow::Reader<'_>) -> __uow::Result<Self, __uow::ValueError> {
                __uow::Ok(#read)
            }

            fn set_version(&mut self, __version: u64) {
                let __this = self;
                #set_version
            }

            #events
        }
        #checks
        #fields
    })
}

/// The type's generics, with the bounds that its fields need.
fn bounded(input: &DeriveInput, model: &Model) -> Generics {
    let mut generics = input.generics.clone();
    if generics.type_params().next().is_some() {
        let bounds = model.fields().filter_map(|Field { ty, role, .. }| -> Option<syn::WherePredicate> {
            match role {
                Role::Column(Cell::Scalar) => Some(parse_quote!(#ty: __uow::Scalar)),
                Role::Embedded { .. } | Role::Variant => Some(parse_quote!(#ty: __uow::Embedded)),
                Role::Skip => Some(parse_quote!(#ty: ::core::default::Default)),
                Role::Events { .. } => Some(parse_quote!(#ty: ::core::marker::Send + 'static)),
                _ => None,
            }
        });
        generics.make_where_clause().predicates.extend(bounds);
    }
    generics
}

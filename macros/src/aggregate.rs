//! `#[derive(Aggregate)]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{DeriveInput, Error, Ident, Path, Result};

use crate::attributes::{Options, optional};
use crate::embedded::refuse_generics;
use crate::model::{Derive, Model, Role, Variant};
use crate::serialized::{self, Serialized};
use crate::table::Table;
use crate::{codec, events, fields, layout};

const OPTIONS: [&str; 14] = [
    "table",
    "name",
    "schema",
    "version",
    "guard",
    "read_only",
    "rename_all",
    "tag",
    "validate",
    "domain",
    "fields",
    "removed_at",
    "removed_flag",
    "forbid_removal",
];

pub fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let options = Options::parse(&input.attrs, "an aggregate", &[&OPTIONS[..], &serialized::OPTIONS].concat())?;
    let name = &input.ident;
    let table = Table::parse(&options)?
        .ok_or_else(|| Error::new(name.span(), "an aggregate needs `#[uow(table = \"...\")]`"))?;
    let serialized = Serialized::parse(&options)?;
    let model =
        Model::parse(input, &options, if serialized.is_some() { Derive::Serialized } else { Derive::Aggregate })?;
    refuse_generics(input)?;
    check_ids(name, &model)?;

    let domain = options.value::<Path>("domain", "path::to::Order")?;
    let shown_name = domain.as_ref().and_then(|path| path.segments.last()).map_or(name, |last| &last.ident).to_string();
    let shown_name = options.text("name")?.map_or(shown_name, |name| name.value());
    let (version, converted) = (options.text("version")?, domain.is_some());
    let guards_by_values = guards_by_values(&options, &model, serialized.is_some())?;
    let version_span = version.as_ref().map_or(name.span(), Spanned::span);
    let own_table = table.diesel().filter(|_| serialized.is_none());
    let (source, version, layout) = (table.source(), optional(version), layout::layout(&model, own_table));
    let own_layout = quote!(<#name as __uow::Mapping>::ROOT.layout);
    let (id, codec) = (codec::id(&model.variants[0]), codec(&model, domain.as_ref(), serialized.as_ref(), &own_layout));
    let events = events::of_aggregate(&model, domain.as_ref());
    let validate = options.value::<Path>("validate", "Self::check")?.map(|hook| {
        let call = quote_spanned!(hook.span()=> __uow::Result::map_err(#hook(__this), __uow::Fault::invalid));
        quote!(fn validate(__this: &Self::Aggregate) -> __uow::Result<(), __uow::Fault> { #call })
    });
    let fields = fields::expand(input, &input.generics, &options, &model, &own_layout)?;
    let (marker, marker_check) = marker(&options, &table, serialized.as_ref().is_some_and(|stored| stored.is_stream))?;
    let (forbids_removal, is_read_only) = (options.flag("forbid_removal")?, options.flag("read_only")?);
    let checks = [
        marker_check,
        own_table.map(|_| table.check_members(&model, &own_layout)).unwrap_or_default(),
        if guards_by_values { quote!() } else { table.check(version_span, &quote!(version(#own_layout, #version))) },
        layout::check_child_tables(&model),
    ];
    let stored = optional(serialized.as_ref().map(|serialized| &serialized.layout));
    let items = quote! {
        #[diagnostic::do_not_recommend]
        impl __uow::Mapping for #name {
            const ROOT: &'static __uow::RootLayout = &__uow::RootLayout {
                name: #shown_name,
                declared_at: ::core::concat!(::core::module_path!(), ::core::line!(), ::core::stringify!(#name)),
                table: #source,
                version: #version,
                guards_by_values: #guards_by_values,
                layout: #layout,
                converted: #converted,
                marker: #marker,
                forbids_removal: #forbids_removal,
                is_read_only: #is_read_only,
                serialized: #stored,
            };

            fn shape_cell() -> &'static __uow::ShapeCell {
                static SHAPE: __uow::ShapeCell = __uow::ShapeCell::new();
                &SHAPE
            }

            #id
            #codec
            #validate
            #events
        }
        #fields
        #(#checks)*
    };
    Ok(match serialized {
        Some(_) => quote!(
            __uow::needs_json! { "a document or a stream", use __uow::pick::{Otherwise as _, Unmasked as _}; #items }
        ),
        None => items,
    })
}

/// Whether it has no version column.
fn guards_by_values(options: &Options, model: &Model, is_serialized: bool) -> Result<bool> {
    let field = model.fields().find(|field| matches!(field.role, Role::Version));
    let version = options.span("version").or(field.map(|field| field.span));
    let read_only = options.span("read_only");
    if let (Some(span), true) = (read_only, is_serialized) {
        return Err(Error::new(span, "a document or a stream cannot be `read_only`"));
    }
    let Some(guard) = options.text("guard")? else { return Ok(read_only.is_some() && version.is_none()) };
    match (&*guard.value(), version) {
        ("version", _) => Ok(false),
        ("values", _) if is_serialized => Err(Error::new(guard.span(), "a document or a stream always has a version")),
        ("values", Some(version)) => Err(Error::new(version, "with `guard = \"values\"` there is no version column")),
        ("values", None) => Ok(true),
        _ => Err(Error::new(guard.span(), "expected `guard = \"version\"` or `guard = \"values\"`")),
    }
}

/// The column that marks a logical removal, and the check that a `table!` has it.
fn marker(options: &Options, table: &Table, is_stream: bool) -> Result<(TokenStream, TokenStream)> {
    let (column, form) = match (options.text("removed_at")?, options.text("removed_flag")?) {
        (Some(_), Some(flag)) => return Err(Error::new(flag.span(), "give `removed_at` or `removed_flag`, not both")),
        (Some(column), None) => (column, quote!(Time)),
        (None, Some(column)) => (column, quote!(Flag)),
        // Its tombstone.
        (None, None) if is_stream => (syn::parse_quote!("removed_at"), quote!(Time)),
        (None, None) => return Ok((quote!(__uow::None), quote!())),
    };
    Ok((quote!(__uow::Some(__uow::Marker::#form(#column))), table.check(column.span(), &quote!(column(#column)))))
}

/// The type of the aggregate, and the functions that write and read it.
fn codec(model: &Model, domain: Option<&Path>, serialized: Option<&Serialized>, layout: &TokenStream) -> TokenStream {
    let (mut write, mut read) = (codec::write(model, layout), codec::read(model, layout));
    if serialized.is_some() {
        let (record, set_version) = (serialized::read(layout), codec::set_version(model));
        write.extend(quote!(__writer.value(__uow::json::to_value(__this))?;));
        read = quote!({
            let mut __record = #record;
            let (__this, __version) = (&mut __record, __reader.version::<u64>()?);
            #set_version
            __record
        });
    }
    let (aggregate, record, built, set_version) = match domain {
        None => (quote!(Self), quote!(__this), quote!(__uow::Ok(__record)), codec::set_version(model)),
        Some(domain) => (
            quote!(#domain),
            quote_spanned!(domain.span()=> &<Self as ::core::convert::From<&#domain>>::from(__this)),
            quote_spanned!(domain.span()=> <#domain as ::core::convert::TryFrom<Self>>::try_from(__record).map_err(__uow::Fault::invalid)),
            quote!(),
        ),
    };
    let more = serialized.map(|serialized| serialized.items(model, layout, &built));
    quote! {
        type Aggregate = #aggregate;
        #more

        fn write(__this: &Self::Aggregate, __writer: &mut __uow::Writer) -> __uow::Result<(), __uow::ValueError> {
            let __this: &Self = #record;
            #write
            __uow::Ok(())
        }

        fn read(__reader: &mut __uow::Reader<'_>) -> __uow::Result<Self::Aggregate, __uow::Fault> {
            let __record = #read;
            #built
        }

        fn set_version(__this: &mut Self::Aggregate, __version: u64) {
            #set_version
        }
    }
}

fn check_ids(name: &Ident, model: &Model) -> Result<()> {
    let names = |variant: &Variant| variant.ids().iter().map(|field| field.name.clone()).collect::<Vec<_>>();
    let mut with_own_fields = model.variants.iter().filter(|variant| variant.inner().is_none()).peekable();
    let expected = with_own_fields.peek().map(|first| names(first)).unwrap_or_default();
    for variant in with_own_fields {
        let problem = match &variant.ident {
            None if expected.is_empty() => "an aggregate needs a field marked `#[uow(id)]`",
            Some(_) if expected.is_empty() || names(variant) != expected => {
                "every variant needs the same `#[uow(id)]` fields"
            }
            _ => continue,
        };
        return Err(Error::new(variant.ident.as_ref().unwrap_or(name).span(), problem));
    }
    Ok(())
}

//! Emits the constant `Layout` that describes a type's fields to the library.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{GenericArgument, Path, PathArguments, Type};

use crate::attributes::optional;
use crate::cell::Cell;
use crate::model::{Children, Field, Model, Role, Variant};

/// An expression of type `&'static Layout`.
pub fn layout(model: &Model, diesel_table: Option<&Path>) -> TokenStream {
    let case = optional(model.case);
    let variant = |variant: &Variant| {
        let fields = variant.stored().map(|stored| field(model, stored, diesel_table));
        quote!(__uow::Layout::Struct { case: #case, fields: &[#(#fields),*] })
    };
    let variants = model.variants.iter().map(variant);
    if !model.is_enum() {
        return quote!(&#(#variants)*);
    }
    let (tag, labels, null_tag) = (optional(model.tag.as_ref()), model.labels(), optional(model.null_tag()));
    quote!(&__uow::Layout::Enum { case: #case, tag: #tag, labels: &[#(#labels),*], null_tag: #null_tag, variants: &[#(#variants),*] })
}

fn field(model: &Model, field: &Field, diesel_table: Option<&Path>) -> TokenStream {
    let Field { name, id, tenant, unique, index, mask, ty, .. } = field;
    let column = match model.diesel_column(field, diesel_table) {
        Some((table, ident)) => quote!(__uow::Some(<#table::#ident as __uow::DieselColumn>::NAME)),
        None => optional(field.column.as_ref()),
    };
    let (embedded, generated) = (embedded(ty), optional(field.generated.as_ref()));
    let (sequence, stamp) =
        (optional(field.sequence.as_ref().and_then(Option::as_ref)), optional(field.stamp.as_ref()));
    let inside = if matches!(field.role, Role::Column(Cell::Picked(_))) { types_in(ty) } else { Vec::new() };
    let mask = quote!(#mask #(|| <__uow::pick::Masks<#inside>>::ANY)*);
    let role = match &field.role {
        Role::Column(cell) => cell.role(ty),
        Role::Embedded { present: None } => quote!(__uow::Role::Embedded(#embedded)),
        Role::Embedded { present: Some(flag) } => quote!(__uow::Role::Embedded(&const { #embedded.flagged(#flag) })),
        Role::Variant => quote!(__uow::Role::Variant(#embedded)),
        Role::Children(held) => children(held, ty),
        Role::Events { is_local } => quote!(__uow::Role::Events { is_local: #is_local }),
        Role::Version | Role::Skip => quote!(__uow::Role::Version),
    };
    quote!(__uow::Field { name: #name, column: #column, id: #id, tenant: #tenant, unique: #unique, index: #index, mask: #mask, generated: #generated, sequence: #sequence, stamp: #stamp, role: #role })
}

/// The type, and those that it is written with.
fn types_in(ty: &Type) -> Vec<&Type> {
    let inner: Vec<&Type> = match ty {
        Type::Array(array) => vec![&array.elem],
        Type::Slice(slice) => vec![&slice.elem],
        Type::Group(group) => vec![&group.elem],
        Type::Tuple(tuple) => tuple.elems.iter().collect(),
        Type::Path(path) => match path.path.segments.last().map(|last| &last.arguments) {
            Some(PathArguments::AngleBracketed(arguments)) => arguments
                .args
                .iter()
                .filter_map(|argument| if let GenericArgument::Type(ty) = argument { Some(ty) } else { None })
                .collect(),
            _ => Vec::new(),
        },
        _ => Vec::new(),
    };
    [ty].into_iter().chain(inner.into_iter().flat_map(types_in)).collect()
}

fn embedded(ty: &Type) -> TokenStream {
    quote_spanned!(ty.span()=> <#ty as __uow::Embedded>::LAYOUT)
}

fn children(children: &Children, ty: &Type) -> TokenStream {
    let item = children.item(ty);
    let table = match &children.table {
        Some(table) => table.layout(),
        None if children.inside => quote!(__uow::ChildTable::INSIDE),
        None if children.via.is_some() => quote_spanned!(ty.span()=> <#item as __uow::Entity>::TABLE),
        None => quote_spanned!(ty.span()=> <#item as __uow::Entity>::TABLE.with_parent()),
    };
    let form = if children.one {
        quote!(__uow::Form::Single)
    } else {
        quote_spanned!(ty.span()=> <#ty as __uow::Collection>::FORM)
    };
    let (element, only) = (element(children, &item), children.only.layout());
    let (key, inherits_case) = (optional(children.key.as_ref()), children.table.is_some());
    let via = optional(children.via.as_ref());
    quote!(__uow::Role::Children(&__uow::Children { table: #table, via: #via, form: #form, key: #key, only: #only, element: #element, inherits_case: #inherits_case }))
}

fn element(children: &Children, item: &Type) -> TokenStream {
    if children.is_entity() {
        return quote_spanned!(item.span()=> <#item as __uow::Entity>::ELEMENT);
    }
    let Some((column, cell)) = &children.value else { return embedded(item) };
    let role = cell.role(item);
    quote!(&__uow::Layout::Struct { case: __uow::None, fields: &[__uow::Field { name: "", column: __uow::Some(#column), id: false, tenant: false, unique: false, index: false, mask: false, generated: __uow::None, sequence: __uow::None, stamp: __uow::None, role: #role }] })
}

/// Checks the `table!`s that are named on fields.
pub fn check_child_tables(model: &Model) -> TokenStream {
    let checks = model.fields().filter_map(|field| {
        let Role::Children(children) = &field.role else { return None };
        let child = children.table.as_ref()?;
        let (element, case) = (element(children, &children.item(&field.ty)), optional(model.case));
        let key = children.key.iter().map(|key| child.table.check(key.span(), &quote!(column(#key))));
        let fields = child.table.check(field.span, &quote!(all(#element, #case)));
        let (bookkeeping, only) = (child.check_bookkeeping(), children.only.check(&child.table));
        Some(quote!(#fields #bookkeeping #only #(#key)*))
    });
    checks.collect()
}

//! Emits the bodies of the functions that write a value to a tape and read it back.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::Type;
use syn::spanned::Spanned;

use crate::attributes::optional;
use crate::cell::Cell;
use crate::model::{Children, Field, Model, Role, Variant};

/// Writes `__this` to `__writer`. `layout` is the type's own.
pub fn write(model: &Model, layout: &TokenStream) -> TokenStream {
    let arms = model.variants.iter().enumerate().map(|(index, variant)| {
        let pattern = variant.pattern();
        let fields = variant.fields.iter().map(write_field);
        if !model.is_enum() {
            return quote!(#pattern => { #(#fields)* });
        }
        let (before, after) = other_variants(layout, index);
        let tag = variant.label.as_ref().map_or(quote!(nulls(1)), |label| quote!(label(#label)));
        quote!(#pattern => { __writer.#tag?; __writer.nulls(#before)?; #(#fields)* __writer.nulls(#after)?; })
    });
    quote!(match __this { #(#arms)* })
}

/// An expression that reads `Self` from `__reader`.
pub fn read(model: &Model, layout: &TokenStream) -> TokenStream {
    if !model.is_enum() {
        return read_variant(&model.variants[0], &quote!());
    }
    let (labels, null_tag) = (model.labels(), optional(model.null_tag()));
    let arms = model.variants.iter().enumerate().map(|(index, variant)| {
        let (before, after) = other_variants(layout, index);
        let value = read_variant(variant, &quote!(__reader.skip(#after);));
        let pattern = if index + 1 == model.variants.len() { quote!(_) } else { quote!(#index) };
        quote!(#pattern => { __reader.skip(#before); #value })
    });
    quote!(match __uow::tagged(__reader.value(), &[#(#labels),*], #null_tag)? { #(#arms)* })
}

/// Shows `__version` in `__this`.
pub fn set_version(model: &Model) -> TokenStream {
    let arms = model.variants.iter().map(|variant| {
        let pattern = variant.pattern();
        let fields = variant.fields.iter().map(|Field { binding, role, ty, .. }| match role {
            Role::Version => quote_spanned!(ty.span()=> __uow::show_version(#binding, __version);),
            Role::Variant => quote_spanned!(ty.span()=> <#ty as __uow::Embedded>::set_version(#binding, __version);),
            _ => quote!(),
        });
        quote!(#pattern => { #(#fields)* })
    });
    quote!(match __this { #(#arms)* })
}

/// The items `Id`, `write_id` and `read_id`.
pub fn id(variant: &Variant) -> TokenStream {
    let ids = variant.ids();
    let (ty, write, read) = if let (Some(Field { ty, .. }), true) = (variant.inner(), ids.is_empty()) {
        let inner = quote_spanned!(ty.span()=> <#ty as __uow::Identified>);
        (quote!(#inner::Id), quote!(#inner::write_id(__id, __writer)?;), quote!(#inner::read_id(__reader)?))
    } else {
        let (types, bindings) = (ids.iter().map(|field| &field.ty), ids.iter().map(|field| &field.binding));
        let (writes, reads) = (ids.iter().copied().map(write_field), ids.iter().copied().map(read_field));
        // With one field, these parentheses make no tuple.
        (quote!((#(#types),*)), quote!(let (#(#bindings),*) = __id; #(#writes)*), quote!((#(#reads),*)))
    };
    quote! {
        type Id = #ty;

        fn write_id(__id: &Self::Id, __writer: &mut __uow::Writer) -> __uow::Result<(), __uow::ValueError> {
            #write
            __uow::Ok(())
        }

        fn read_id(__reader: &mut __uow::Reader<'_>) -> __uow::Result<Self::Id, __uow::ValueError> {
            __uow::Ok(#read)
        }
    }
}

/// How many places of the tape belong to the variants before and after one.
fn other_variants(layout: &TokenStream, index: usize) -> (TokenStream, TokenStream) {
    (quote!(const { #layout.offset(#index) - 1 }), quote!(const { #layout.width() - #layout.offset(#index + 1) }))
}

fn read_variant(variant: &Variant, then: &TokenStream) -> TokenStream {
    let (bindings, reads) = (variant.fields.iter().map(|field| &field.binding), variant.fields.iter().map(read_field));
    let value = variant.pattern();
    quote!({ #(let #bindings = #reads;)* #then #value })
}

fn write_field(Field { binding, ty, role, .. }: &Field) -> TokenStream {
    let call = match role {
        Role::Column(cell) => write_cell(cell, ty, &quote!(#binding)),
        Role::Embedded { present: Some(_) } => quote_spanned!(ty.span()=> __uow::write_flagged(#binding, __writer)),
        Role::Embedded { .. } | Role::Variant => {
            quote_spanned!(ty.span()=> <#ty as __uow::Embedded>::write(#binding, __writer))
        }
        Role::Children(children) => {
            let (write, _) = item_functions(children, ty);
            let function = if children.one {
                quote!(__uow::write_one)
            } else {
                quote_spanned!(ty.span()=> <#ty as __uow::Collection>::write)
            };
            quote!(#function(#binding, __writer, #write))
        }
        Role::Version | Role::Events { .. } | Role::Skip => return quote!(),
    };
    quote!(#call?;)
}

pub fn read_field(Field { ty, role, .. }: &Field) -> TokenStream {
    let call = match role {
        Role::Column(cell) => cell.to_field(ty, &quote!(__reader.value())),
        Role::Embedded { present: Some(_) } => quote_spanned!(ty.span()=> __uow::read_flagged(__reader)),
        Role::Embedded { .. } | Role::Variant => quote_spanned!(ty.span()=> <#ty as __uow::Embedded>::read(__reader)),
        Role::Children(children) => {
            let (_, read) = item_functions(children, ty);
            let function = if children.one {
                quote!(__uow::read_one)
            } else {
                quote_spanned!(ty.span()=> <#ty as __uow::Collection>::read)
            };
            quote!(#function(__reader, #read))
        }
        Role::Version => quote_spanned!(ty.span()=> __reader.version::<#ty>()),
        Role::Events { .. } | Role::Skip => {
            return quote_spanned!(ty.span()=> <#ty as ::core::default::Default>::default());
        }
    };
    quote!(#call?)
}

fn write_cell(cell: &Cell, ty: &Type, field: &TokenStream) -> TokenStream {
    let value = cell.to_value(ty, field);
    quote!(__writer.value(#value))
}

/// The functions that write and read one child.
fn item_functions(children: &Children, ty: &Type) -> (TokenStream, TokenStream) {
    let item = children.item(ty);
    match &children.value {
        Some((_, cell)) => {
            let (write, read) =
                (write_cell(cell, &item, &quote!(__item)), cell.to_field(&item, &quote!(__reader.value())));
            (quote!(|__item, __writer| #write), quote!(|__reader| #read))
        }
        None if children.is_entity() => (
            quote_spanned!(ty.span()=> <#item as __uow::Entity>::WRITE),
            quote_spanned!(ty.span()=> <#item as __uow::Entity>::READ),
        ),
        None => (
            quote_spanned!(ty.span()=> <#item as __uow::Embedded>::write),
            quote_spanned!(ty.span()=> <#item as __uow::Embedded>::read),
        ),
    }
}

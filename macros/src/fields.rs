//! Emits the typed fields from which specifications are built: `Order::fields().status()`.

use heck::ToSnakeCase;
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::{DeriveInput, Generics, Ident, Member, Result, Type, parse_quote};

use crate::attributes::{Options, optional};
use crate::cell::{Cell, option_of};
use crate::model::{Field, Model, Role, Variant};

/// `generics` has the bounds that the fields need. `layout` is the type's own.
pub fn expand(
    input: &DeriveInput,
    generics: &Generics,
    options: &Options,
    model: &Model,
    layout: &TokenStream,
) -> Result<TokenStream> {
    let emitter = Emitter { input, generics, layout };
    let (name, own) = (&input.ident, format_ident!("{}Fields", input.ident.unraw()));
    let mut items = TokenStream::new();
    let methods = if model.is_enum() {
        let variants =
            model.variants.iter().enumerate().map(|(index, variant)| emitter.variant(index, variant, &mut items));
        variants.chain(emitter.common(model)).collect()
    } else {
        emitter.accessors(&model.variants[0], layout)
    };
    items.extend(emitter.holder(&own, &methods));

    let function = options.value::<Ident>("fields", "another_name")?.unwrap_or_else(|| format_ident!("fields"));
    let (parameters, arguments, bounds) = generics.split_for_impl();
    let fields = emitter.holder_type(&own);
    Ok(quote! {
        #items

        impl #parameters __uow::HasFields for #name #arguments #bounds {
            type Fields<__R> = #fields;

            fn fields_at<__R>(at: __uow::At<__R>) -> Self::Fields<__R> {
                #own(at, ::core::marker::PhantomData)
            }
        }

        impl #parameters #name #arguments #bounds {
            /// The typed fields from which to build specifications, sorts and projections.
            pub fn #function() -> <Self as __uow::HasFields>::Fields<Self> {
                <Self as __uow::HasFields>::fields_at(__uow::At::START)
            }
        }
    })
}

struct Emitter<'a> {
    input: &'a DeriveInput,
    generics: &'a Generics,
    layout: &'a TokenStream,
}

impl Emitter<'_> {
    /// The type's generics, and `__R` for the root that its fields are part of.
    fn with_root(&self) -> Generics {
        let mut generics = self.generics.clone();
        generics.params.iter_mut().for_each(|parameter| {
            if let syn::GenericParam::Type(parameter) = parameter {
                parameter.default = None;
            }
        });
        generics.params.push(parse_quote!(__R));
        generics
    }

    fn holder_type(&self, holder: &Ident) -> TokenStream {
        let generics = self.with_root();
        let arguments = generics.split_for_impl().1;
        quote!(#holder #arguments)
    }

    fn holder(&self, holder: &Ident, methods: &TokenStream) -> TokenStream {
        let (generics, name) = (self.with_root(), &self.input.ident);
        let (parameters, arguments, bounds) = generics.split_for_impl();
        let own_arguments = self.generics.split_for_impl().1;
        quote! {
            pub struct #holder #parameters (__uow::At<__R>, ::core::marker::PhantomData<fn() -> #name #own_arguments>) #bounds;

            impl #parameters #holder #arguments #bounds {
                #methods
            }
        }
    }

    fn accessors(&self, variant: &Variant, layout: &TokenStream) -> TokenStream {
        let accessors = variant
            .stored()
            .enumerate()
            .map(|(index, field)| accessor(&method_name(field), field, &quote!(self.0.plus(#layout.offset(#index)))));
        accessors.collect()
    }

    /// `is_card()` and `card()`.
    fn variant(&self, index: usize, variant: &Variant, items: &mut TokenStream) -> TokenStream {
        let (layout, label, word) = (self.layout, optional(variant.label.as_ref()), variant_word(variant));
        let (test, name) = (format_ident!("is_{word}"), ident(&word));
        let at = quote!(self.0.variant(#label, #layout.offset(#index)));
        let fields = match &variant.fields[..] {
            [] => TokenStream::new(),
            [only] if matches!(only.member, Member::Unnamed(_)) => accessor(&name, only, &at),
            _ => {
                let holder =
                    format_ident!("{}{}Fields", self.input.ident.unraw(), heck::ToPascalCase::to_pascal_case(&*word));
                items.extend(self.holder(&holder, &self.accessors(variant, &quote!(#layout.variant(#index)))));
                let ty = self.holder_type(&holder);
                quote!(pub fn #name(&self) -> #ty { #holder(#at, ::core::marker::PhantomData) })
            }
        };
        quote!(pub fn #test(&self) -> __uow::Specification<__R> { #at.reached() } #fields)
    }

    /// The columns and embedded values that all variants have, which need no variant to be named.
    fn common(&self, model: &Model) -> Vec<TokenStream> {
        let signature = |field: &Field| {
            (field.name.clone(), field.ty.to_token_stream().to_string(), field.column.as_ref().map(|name| name.value()))
        };
        let is_common = |field: &Field| {
            let is_shared =
                matches!((&field.member, &field.role), (Member::Named(_), Role::Column(_) | Role::Embedded { .. }));
            let in_all =
                model.variants.iter().all(|variant| variant.stored().any(|other| signature(other) == signature(field)));
            is_shared
                && in_all
                && model
                    .variants
                    .iter()
                    .map(variant_word)
                    .all(|word| field.name != word && field.name != format!("is_{word}"))
        };
        let layout = self.layout;
        let common = model.variants[0].stored().enumerate().filter(|(_, field)| is_common(field));
        common
            .map(|(index, field)| {
                accessor(&method_name(field), field, &quote!(self.0.plus(1 + #layout.variant(0).offset(#index))))
            })
            .collect()
    }
}

fn variant_word(variant: &Variant) -> String {
    variant.ident.as_ref().map(|ident| ident.unraw().to_string().to_snake_case()).unwrap_or_default()
}

fn ident(word: &str) -> Ident {
    let raw = || syn::parse_str(&format!("r#{word}")).unwrap_or_else(|_| format_ident!("{word}_"));
    syn::parse_str(word).unwrap_or_else(|_| raw())
}

fn method_name(field: &Field) -> Ident {
    match &field.member {
        Member::Named(name) => name.clone(),
        Member::Unnamed(index) => Ident::new(&format!("_{}", index.index), Span::call_site()),
    }
}

/// The `for<'__a>` keeps a missing derive from being reported a second time here.
fn accessor(name: &Ident, field: &Field, at: &TokenStream) -> TokenStream {
    let ty = &field.ty;
    let (returns, bound, body) = match &field.role {
        Role::Column(cell) => (quote!(__uow::TypedField<__R, #ty>), None, typed_field(cell, ty, at)),
        Role::Embedded { present: Some(_) } => {
            let inner = option_of(ty).unwrap_or(ty);
            (
                quote!(__uow::Optional<__R, <#inner as __uow::HasFields>::Fields<__R>>),
                Some(inner),
                quote!(__uow::flagged::<__R, #inner>(#at)),
            )
        }
        Role::Embedded { .. } | Role::Variant => (
            quote!(<#ty as __uow::HasFields>::Fields<__R>),
            Some(ty),
            quote!(<#ty as __uow::HasFields>::fields_at(#at)),
        ),
        Role::Children(children) => match (children.item(ty), &children.value) {
            (item, None) => (quote!(__uow::TypedChildren<__R, #item>), None, quote!(__uow::TypedChildren::new(#at))),
            (item, Some((_, cell))) => {
                let element = typed_field(cell, &item, &quote!(__uow::At::START));
                (quote!(__uow::Values<__R, #item>), None, quote!(__uow::Values::new(#at, #element)))
            }
        },
        Role::Version | Role::Events { .. } | Role::Skip => return TokenStream::new(),
    };
    let bound = bound.map(|ty| quote!(where for<'__a> #ty: __uow::HasFields));
    quote!(pub fn #name(&self) -> #returns #bound { #body })
}

fn typed_field(cell: &Cell, ty: &Type, at: &TokenStream) -> TokenStream {
    let (encode, decode) = (cell.to_value(ty, &quote!(__field)), cell.to_field(ty, &quote!(__value)));
    quote!(__uow::TypedField::new(#at, |__field: &#ty| { let __value = #encode.map(__uow::Value::into_owned); __value }, |__value| #decode))
}

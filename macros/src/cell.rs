//! The ways in which a field becomes one column: as a `Scalar`, through a module, as JSON.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Error, GenericArgument, Path, PathArguments, Result, Type};

use crate::attributes::Options;

pub enum Cell {
    Scalar,
    With(Path),
    Json,
    /// In a document: as a `Scalar` if it is one. The type is a `Pick`.
    Picked(TokenStream),
}

impl Cell {
    pub fn parse(options: &Options) -> Result<Self> {
        match (options.value::<Path>("with", "a_module")?, options.flag("json")?) {
            (Some(module), true) => Err(Error::new(module.span(), "`with` does not go with `json`")),
            (Some(module), false) => Ok(Self::With(module)),
            (None, true) => Ok(Self::Json),
            (None, false) => Ok(Self::Scalar),
        }
    }

    pub fn role(&self, ty: &Type) -> TokenStream {
        let column = self.column_type(ty);
        quote!(__uow::Role::Column(#column))
    }

    pub fn column_type(&self, ty: &Type) -> TokenStream {
        match self {
            Self::Scalar => quote_spanned!(ty.span()=> <#ty as __uow::Scalar>::TYPE),
            Self::With(module) if option_of(ty).is_some() => {
                quote_spanned!(module.span()=> __uow::stored_type(#module::from_stored).or_null())
            }
            Self::With(module) => quote_spanned!(module.span()=> __uow::stored_type(#module::from_stored)),
            Self::Json if option_of(ty).is_some() => quote!(__uow::json::TYPE.or_null()),
            Self::Json => quote!(__uow::json::TYPE),
            Self::Picked(pick) => quote_spanned!(ty.span()=> <#pick>::TYPE),
        }
    }

    /// From a reference to the field to a `Result<Value>`, which may borrow from a temporary.
    pub fn to_value(&self, ty: &Type, field: &TokenStream) -> TokenStream {
        match self {
            Self::Scalar => quote_spanned!(ty.span()=> <#ty as __uow::Scalar>::to_value(#field)),
            Self::With(module) if option_of(ty).is_some() => {
                quote_spanned!(module.span()=> __uow::Scalar::to_value(&#field.as_ref().map(|__inner| #module::to_stored(__inner))))
            }
            Self::With(module) => quote_spanned!(module.span()=> __uow::Scalar::to_value(&#module::to_stored(#field))),
            Self::Json if option_of(ty).is_some() => quote_spanned!(ty.span()=> __uow::json::option_to_value(#field)),
            Self::Json => quote_spanned!(ty.span()=> __uow::json::to_value(#field)),
            Self::Picked(pick) => quote_spanned!(ty.span()=> <#pick>::to_value(#field)),
        }
    }

    /// From a `Value` to a `Result` of the field.
    pub fn to_field(&self, ty: &Type, value: &TokenStream) -> TokenStream {
        match self {
            Self::Scalar => quote_spanned!(ty.span()=> <#ty as __uow::Scalar>::from_value(#value)),
            Self::With(module) if option_of(ty).is_some() => {
                quote_spanned!(module.span()=> __uow::convert_option(#value, #module::from_stored))
            }
            Self::With(module) => quote_spanned!(module.span()=> __uow::convert(#value, #module::from_stored)),
            Self::Json if option_of(ty).is_some() => quote_spanned!(ty.span()=> __uow::json::option_from_value(#value)),
            Self::Json => quote_spanned!(ty.span()=> __uow::json::from_value(#value)),
            Self::Picked(pick) => quote_spanned!(ty.span()=> <#pick>::from_value(#value)),
        }
    }
}

/// The `T` of a type that is written as `Option<T>`.
pub fn option_of(ty: &Type) -> Option<&Type> {
    let last = match ty {
        Type::Group(group) => return option_of(&group.elem),
        Type::Path(path) => path.path.segments.last().filter(|last| last.ident == "Option")?,
        _ => return None,
    };
    let PathArguments::AngleBracketed(arguments) = &last.arguments else { return None };
    match arguments.args.first()? {
        GenericArgument::Type(inner) => Some(inner),
        _ => None,
    }
}

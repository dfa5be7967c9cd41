//! `#[derive(Scalar)]`, for newtypes, unit enums, and any type that a module converts.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{Data, DataEnum, DeriveInput, Error, Fields, Generics, Result, Type, parse_quote};

use crate::attributes::{Options, SNAKE_CASE};
use crate::cell::Cell;
use crate::model::labels;

/// The expressions for `TYPE`, `to_value` and `from_value`.
type Parts = [TokenStream; 3];

pub fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let options = Options::parse(&input.attrs, "a scalar", &["rename_all", "with", "json"])?;
    let mut generics = input.generics.clone();
    let [column, to_value, from_value] = match (Cell::parse(&options)?, &input.data) {
        (Cell::Scalar, Data::Enum(data)) => unit_enum(input, data, &options)?,
        (Cell::Scalar, Data::Struct(data)) => {
            options.only("a newtype", &[])?;
            newtype(input, &data.fields, &mut generics)?
        }
        (Cell::Scalar, Data::Union(_)) => return Err(Error::new(input.ident.span(), "a union cannot be stored")),
        (cell, _) => {
            options.only("a conversion", &["with", "json"])?;
            let ty = parse_quote!(Self);
            let value = cell.to_value(&ty, &quote!(self));
            [cell.column_type(&ty), quote!(#value.map(__uow::Value::into_owned)), cell.to_field(&ty, &quote!(__value))]
        }
    };
    let name = &input.ident;
    let (parameters, arguments, bounds) = generics.split_for_impl();
    let inherited = match (&input.data, options.span("with").or(options.span("json"))) {
        (Data::Struct(data), None) => {
            data.fields.iter().find(|field| !is_marker(&field.ty)).map(|field| inherit(name, &generics, &field.ty))
        }
        _ => None,
    };
    Ok(quote! {
        #inherited

        #[diagnostic::do_not_recommend]
        impl #parameters __uow::Scalar for #name #arguments #bounds {
            const TYPE: __uow::Type = #column;

            #[inline]
            fn to_value(&self) -> __uow::Result<__uow::Value<'_>, __uow::ValueError> {
                let __value = #to_value;
                __value
            }

            #[inline]
            fn from_value(__value: __uow::Value<'_>) -> __uow::Result<Self, __uow::ValueError> {
                #from_value
            }
        }
    })
}

fn newtype(input: &DeriveInput, fields: &Fields, generics: &mut Generics) -> Result<Parts> {
    let (markers, held): (Vec<_>, Vec<_>) =
        fields.iter().zip(fields.members()).partition(|(field, _)| is_marker(&field.ty));
    let [(field, member)] = &held[..] else {
        return Err(Error::new(
            input.ident.span(),
            "`Scalar` is for a struct with exactly one field; for several, derive `Embedded`",
        ));
    };
    if let Some(attribute) = field.attrs.iter().find(|attribute| attribute.path().is_ident("uow")) {
        return Err(Error::new_spanned(
            attribute,
            "the field of a newtype takes no options; put `with` or `json` on the type",
        ));
    }
    let (ty, cell) = (&field.ty, Cell::Scalar);
    if generics.type_params().next().is_some() {
        generics.make_where_clause().predicates.push(parse_quote!(#ty: __uow::Scalar));
    }
    let (inner, markers) = (cell.to_field(ty, &quote!(__value)), markers.iter().map(|(_, member)| member));
    let built = quote!(__uow::Ok(Self { #member: #inner?, #(#markers: ::core::marker::PhantomData),* }));
    Ok([cell.column_type(ty), cell.to_value(ty, &quote!(&self.#member)), built])
}

/// A newtype can be searched or added up if its inner type can. `for<'__a>` allows a bound that is false.
fn inherit(name: &syn::Ident, generics: &Generics, inner: &Type) -> TokenStream {
    let items = [
        (quote!(Textual), quote!()),
        (
            quote!(Summable),
            quote!(
                type Sum = Self;
            ),
        ),
    ]
    .map(|(marker, body)| {
        let mut generics = generics.clone();
        generics.make_where_clause().predicates.push(parse_quote!(for<'__a> #inner: __uow::#marker));
        let (parameters, arguments, bounds) = generics.split_for_impl();
        quote!(#[diagnostic::do_not_recommend] impl #parameters __uow::#marker for #name #arguments #bounds { #body })
    });
    items.into_iter().collect()
}

fn is_marker(ty: &Type) -> bool {
    matches!(ty, Type::Path(path) if path.path.segments.last().is_some_and(|last| last.ident == "PhantomData"))
}

fn unit_enum(input: &DeriveInput, data: &DataEnum, options: &Options) -> Result<Parts> {
    if let Some(variant) = data.variants.iter().find(|variant| !variant.fields.is_empty()) {
        return Err(Error::new(
            variant.ident.span(),
            "`Scalar` is for enums without data; derive `Embedded` for this one",
        ));
    }
    let no_label =
        || Error::new(input.ident.span(), "`null_tag` goes with `Embedded`; derive that, or use an `Option`");
    let labels = labels(input, options.case()?.unwrap_or(SNAKE_CASE))?;
    let labels: Vec<String> = labels.into_iter().collect::<Option<_>>().ok_or_else(no_label)?;
    let variants: Vec<_> = data.variants.iter().map(|variant| &variant.ident).collect();
    let patterns =
        (0..variants.len()).map(|index| if index + 1 == variants.len() { quote!(_) } else { quote!(#index) });
    Ok([
        quote!(__uow::Type::of(__uow::Kind::Label(&[#(#labels),*]))),
        quote!(__uow::Ok(__uow::Value::label(match self { #(Self::#variants {} => #labels),* }))),
        quote!(__uow::Ok(match __uow::variant(__value, &[#(#labels),*])? { #(#patterns => Self::#variants {}),* })),
    ])
}

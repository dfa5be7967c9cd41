//! Reads `#[uow(...)]`, and refuses what does not belong in the place where it stands.

use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::parse::Parse;
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::{Attribute, Error, Ident, LitStr, Result, Token};

/// The options on one type, variant or field.
pub struct Options(Vec<(Ident, Option<TokenStream>)>);

impl Options {
    /// `place` completes "... is not an option of".
    pub fn parse(attributes: &[Attribute], place: &str, allowed: &[&str]) -> Result<Self> {
        let mut options = Self(Vec::new());
        for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("uow")) {
            attribute.parse_nested_meta(|meta| {
                let name = meta.path.require_ident()?.clone();
                if !allowed.iter().any(|allowed| name == allowed) {
                    return Err(meta.error(format!(
                        "`{name}` is not an option of {place}; expected one of: {}",
                        allowed.join(", ")
                    )));
                }
                if options.span(&name.to_string()).is_some() {
                    return Err(meta.error(format!("`{name}` is given twice")));
                }
                let mut value = None;
                if meta.input.peek(Token![=]) {
                    let (input, mut tokens) = (meta.value()?, TokenStream::new());
                    while !input.is_empty() && !input.peek(Token![,]) {
                        tokens.extend([input.parse::<proc_macro2::TokenTree>()?]);
                    }
                    value = Some(tokens);
                } else if name == "only" && meta.input.peek(syn::token::Paren) {
                    let list;
                    syn::parenthesized!(list in meta.input);
                    value = Some(list.parse()?);
                }
                options.0.push((name, value));
                Ok(())
            })?;
        }
        Ok(options)
    }

    fn get(&self, name: &str) -> Option<&(Ident, Option<TokenStream>)> {
        self.0.iter().find(|(option, _)| option == name)
    }

    pub fn span(&self, name: &str) -> Option<Span> {
        self.get(name).map(|(option, _)| option.span())
    }

    pub fn flag(&self, name: &str) -> Result<bool> {
        match self.get(name) {
            Some((option, Some(_))) => Err(Error::new(option.span(), format!("`{name}` takes no value"))),
            found => Ok(found.is_some()),
        }
    }

    /// `example` is shown if the value is missing or of the wrong form.
    pub fn value<T: Parse>(&self, name: &str, example: &str) -> Result<Option<T>> {
        let Some((option, tokens)) = self.get(name) else { return Ok(None) };
        let tokens = tokens.clone().filter(|tokens| !tokens.is_empty());
        let span = tokens.as_ref().map_or(option.span(), Spanned::span);
        let parsed = tokens.and_then(|tokens| syn::parse2(tokens).ok());
        parsed.map(Some).ok_or_else(|| Error::new(span, format!("expected `{name} = {example}`")))
    }

    pub fn text(&self, name: &str) -> Result<Option<LitStr>> {
        self.value(name, "\"...\"")
    }

    /// One name, or a list of names.
    pub fn names(&self, name: &str) -> Result<Option<Vec<LitStr>>> {
        self.list(name, "\"...\"` or `[\"...\", \"...\"]")
    }

    /// One item, or several in brackets.
    pub fn list<T: Parse>(&self, name: &str, example: &str) -> Result<Option<Vec<T>>> {
        Ok(self.value::<List<T>>(name, example)?.map(|list| list.0))
    }

    /// Refuses the options that make no sense next to `what`.
    pub fn only(&self, what: &str, allowed: &[&str]) -> Result<()> {
        match self.0.iter().find(|(option, _)| !allowed.iter().any(|allowed| option == allowed)) {
            Some((option, _)) => Err(Error::new(option.span(), format!("`{option}` does not go with {what}"))),
            None => Ok(()),
        }
    }

    pub fn case(&self) -> Result<Option<Case>> {
        let Some(name) = self.text("rename_all")? else { return Ok(None) };
        let unknown =
            || Error::new(name.span(), format!("expected one of: {}", CASES.map(|case| case.name).join(", ")));
        CASES.into_iter().find(|case| case.name == name.value()).map(Some).ok_or_else(unknown)
    }
}

struct List<T>(Vec<T>);

impl<T: Parse> Parse for List<T> {
    fn parse(input: syn::parse::ParseStream) -> Result<Self> {
        if !input.peek(syn::token::Bracket) {
            return Ok(Self(vec![input.parse()?]));
        }
        let list;
        syn::bracketed!(list in input);
        Ok(Self(Punctuated::<T, Token![,]>::parse_terminated(&list)?.into_iter().collect()))
    }
}

/// A style of `rename_all`.
#[derive(Clone, Copy)]
pub struct Case {
    name: &'static str,
    variant: &'static str,
    /// Renames a variant. Fields are renamed by the library, which knows their prefixes.
    pub label: fn(&str) -> String,
}

pub const SNAKE_CASE: Case = Case { name: "snake_case", variant: "Snake", label: heck::ToSnakeCase::to_snake_case };

const CASES: [Case; 7] = [
    SNAKE_CASE,
    Case {
        name: "SCREAMING_SNAKE_CASE",
        variant: "ScreamingSnake",
        label: heck::ToShoutySnakeCase::to_shouty_snake_case,
    },
    Case { name: "kebab-case", variant: "Kebab", label: heck::ToKebabCase::to_kebab_case },
    Case { name: "camelCase", variant: "Camel", label: heck::ToLowerCamelCase::to_lower_camel_case },
    Case { name: "PascalCase", variant: "Pascal", label: str::to_owned },
    Case { name: "lowercase", variant: "Lower", label: str::to_lowercase },
    Case { name: "UPPERCASE", variant: "Upper", label: str::to_uppercase },
];

impl quote::ToTokens for Case {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let variant = Ident::new(self.variant, Span::call_site());
        tokens.extend(quote!(__uow::Case::#variant));
    }
}

/// An `Option` as an expression.
pub fn optional(value: Option<impl quote::ToTokens>) -> TokenStream {
    value.map_or_else(|| quote!(__uow::None), |value| quote!(__uow::Some(#value)))
}

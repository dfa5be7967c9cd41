//! The options that name a table: as text, or as a Diesel `table!` to be checked against.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream};
use syn::spanned::Spanned;
use syn::{Error, Ident, Lit, LitInt, LitStr, Path, Result, Token};

use crate::attributes::{Options, optional};
use crate::model::Model;

pub enum Table {
    Named { schema: Option<String>, name: String },
    Diesel(Path),
}

impl Parse for Table {
    fn parse(input: ParseStream) -> Result<Self> {
        if input.peek(LitStr) {
            return Ok(Self::Named { schema: None, name: input.parse::<LitStr>()?.value() });
        }
        input.parse().map(Self::Diesel)
    }
}

impl Table {
    pub fn parse(options: &Options) -> Result<Option<Self>> {
        let table = options.value("table", "\"orders\"` or `table = schema::orders")?;
        Ok(Some(match (table, options.text("schema")?) {
            (Some(Self::Named { name, .. }), Some(schema)) => {
                Self::Named { schema: Some(schema.value()).filter(|s| !s.is_empty()), name }
            }
            (Some(Self::Named { name, .. }), None) => match name.split_once('.') {
                Some((schema, name)) => Self::Named { schema: Some(schema.to_owned()), name: name.to_owned() },
                None => Self::Named { schema: None, name },
            },
            (_, Some(schema)) => return Err(Error::new(schema.span(), "`schema` goes with `table = \"...\"`")),
            (Some(diesel), None) => diesel,
            (None, None) => return Ok(None),
        }))
    }

    pub fn diesel(&self) -> Option<&Path> {
        match self {
            Self::Diesel(path) => Some(path),
            Self::Named { .. } => None,
        }
    }

    pub fn source(&self) -> TokenStream {
        match self {
            Self::Named { schema, name } => {
                let schema = optional(schema.as_ref());
                quote!(__uow::TableSource::Named { schema: #schema, name: #name })
            }
            Self::Diesel(path) => {
                quote_spanned!(path.span()=> __uow::TableSource::Diesel(__uow::table_check::name::<#path::table>))
            }
        }
    }

    /// A constant that fails to compile, at `span`, if `check` finds a column missing.
    pub fn check(&self, span: Span, check: &TokenStream) -> TokenStream {
        let Self::Diesel(path) = self else { return TokenStream::new() };
        let panic = quote_spanned!(span=> ::core::panic!("{}", missing.as_str()));
        let missing = quote_spanned!(span=> missing);
        quote! {
            const _: () = if let __uow::Some(#missing) = __uow::table_check::Check::of::<#path::table>().#check { #panic };
        }
    }

    /// Checks every field or variant, each at its own span.
    pub fn check_members(&self, model: &Model, layout: &TokenStream) -> TokenStream {
        let spans = model.member_spans().into_iter().enumerate();
        spans.map(|(index, span)| self.check(span, &quote!(member(#layout, #index)))).collect()
    }
}

/// The columns and values of `only(owner_type = "Post")`.
pub struct Constants(Vec<(LitStr, Lit)>);

impl Parse for Constants {
    fn parse(input: ParseStream) -> Result<Self> {
        let constant = |input: ParseStream| {
            let column = match input.peek(LitStr) {
                true => input.parse()?,
                false => Ident::parse_any(input).map(|name| LitStr::new(&name.unraw().to_string(), name.span()))?,
            };
            match input.parse::<Token![=]>().and_then(|_| input.parse())? {
                value @ (Lit::Str(_) | Lit::Int(_) | Lit::Bool(_)) => Ok((column, value)),
                other => Err(Error::new(other.span(), "expected text, an integer or a boolean")),
            }
        };
        Ok(Self(input.parse_terminated(constant, Token![,])?.into_iter().collect()))
    }
}

impl Constants {
    pub fn of(options: &Options) -> Result<Self> {
        let expected = |error: Error| Error::new(error.span(), "expected `only(column = \"value\")`");
        Ok(options.value("only", "").map_err(expected)?.unwrap_or(Self(Vec::new())))
    }

    pub fn layout(&self) -> TokenStream {
        let constants = self.0.iter().map(|(column, value)| match value {
            Lit::Str(_) => quote!((#column, __uow::Constant::Text(#value))),
            Lit::Bool(_) => quote!((#column, __uow::Constant::Bool(#value))),
            _ => quote!((#column, __uow::Constant::Int(#value))),
        });
        quote!(&[#(#constants),*])
    }

    pub fn check(&self, table: &Table) -> TokenStream {
        self.0.iter().map(|(column, _)| table.check(column.span(), &quote!(column(#column)))).collect()
    }
}

/// The table of a child, named on an entity or on the field that holds it.
pub struct ChildTable {
    pub table: Table,
    /// Empty for a row that its owner points at.
    parent: Vec<LitStr>,
    parent_key: Vec<LitStr>,
    position: Option<LitStr>,
    first_position: i64,
    own_key: bool,
    version: Option<LitStr>,
}

impl ChildTable {
    pub const OPTIONS: [&str; 7] = ["table", "schema", "parent", "parent_key", "position", "first_position", "own_key"];

    /// `None` if none of its options is given.
    pub fn parse(options: &Options) -> Result<Option<Self>> {
        let Some(span) = Self::OPTIONS.iter().find_map(|name| options.span(name)) else { return Ok(None) };

        let position = options.text("position")?;
        let first_position = options.value::<LitInt>("first_position", "1")?;
        if let (None, Some(first)) = (&position, &first_position) {
            return Err(Error::new(first.span(), "`first_position` goes with `position = \"...\"`"));
        }
        let (parent, parent_key) =
            (options.names("parent")?.unwrap_or_default(), options.names("parent_key")?.unwrap_or_default());
        if let Some(first) = parent_key.first().filter(|_| parent_key.len() != parent.len()) {
            return Err(Error::new(first.span(), "`parent_key` names one column of the parent for each in `parent`"));
        }
        Ok(Some(Self {
            table: Table::parse(options)?.ok_or_else(|| Error::new(span, "a child's table needs `table = \"...\"`"))?,
            parent,
            parent_key,
            position,
            first_position: first_position.map_or(Ok(0), |first| first.base10_parse::<i32>())?.into(),
            own_key: options.flag("own_key")?,
            version: options.text("version")?,
        }))
    }

    pub fn names_parent(&self) -> bool {
        !self.parent.is_empty()
    }

    pub fn layout(&self) -> TokenStream {
        let Self { parent, parent_key, first_position, own_key, .. } = self;
        let (table, position) = (self.table.source(), optional(self.position.as_ref()));
        let version = optional(self.version.as_ref());
        quote!(__uow::ChildTable { table: #table, parent: &[#(#parent),*], parent_key: &[#(#parent_key),*], position: #position, first_position: #first_position, own_key: #own_key, version: #version })
    }

    /// Checks the columns that no field holds.
    pub fn check_bookkeeping(&self) -> TokenStream {
        self.parent
            .iter()
            .chain(&self.position)
            .chain(&self.version)
            .map(|name| self.table.check(name.span(), &quote!(column(#name))))
            .collect()
    }
}

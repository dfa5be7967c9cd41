//! A struct or an enum as the derives see it: its fields, and how each is stored.

use heck::ToSnakeCase;
use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Data, DeriveInput, Error, Fields, Ident, LitStr, Member, Path, Result, Type};

use crate::attributes::{Case, Options, SNAKE_CASE};
use crate::cell::{Cell, option_of};
use crate::serialized;
use crate::table::{ChildTable, Constants};

#[derive(Clone, Copy, PartialEq)]
pub enum Derive {
    Aggregate,
    /// An aggregate that is stored through serde.
    Serialized,
    Entity,
    Embedded,
}

pub struct Model {
    pub case: Option<Case>,
    pub tag: Option<LitStr>,
    /// A struct is one variant without a label.
    pub variants: Vec<Variant>,
}

pub struct Variant {
    pub ident: Option<Ident>,
    /// `None` if its tag is NULL.
    pub label: Option<String>,
    pub fields: Vec<Field>,
}

pub struct Field {
    pub member: Member,
    /// The variable that holds the field in generated code.
    pub binding: Ident,
    pub span: Span,
    pub ty: Type,
    pub name: String,
    /// The column or the prefix, where it is given.
    pub column: Option<LitStr>,
    pub id: bool,
    pub tenant: bool,
    pub unique: bool,
    pub index: bool,
    pub mask: bool,
    /// An expression of the library's type `Generated`, if it is.
    pub generated: Option<TokenStream>,
    /// `Some(None)` for the column's own. The other is an expression of the library's type `Sequence`.
    pub sequence: Option<Option<TokenStream>>,
    /// An expression of the library's type `Stamp`, if it is one.
    pub stamp: Option<TokenStream>,
    pub role: Role,
}

pub enum Role {
    Column(Cell),
    Embedded {
        present: Option<LitStr>,
    },
    /// The struct inside a newtype variant.
    Variant,
    Children(Box<Children>),
    Version,
    Events {
        /// Whether they are only for handlers, and are not stored.
        is_local: bool,
    },
    Skip,
}

pub struct Children {
    /// Exactly one child, held without an `Option` or a collection.
    pub one: bool,
    pub table: Option<ChildTable>,
    /// Inside a document, and so in no table.
    pub inside: bool,
    pub key: Option<LitStr>,
    pub only: Constants,
    /// The owner's column that points at the child.
    pub via: Option<LitStr>,
    /// Set if the elements are plain values.
    pub value: Option<(LitStr, Cell)>,
}

impl Model {
    pub fn parse(input: &DeriveInput, options: &Options, derive: Derive) -> Result<Self> {
        let variants = match &input.data {
            Data::Struct(data) => {
                if let Some(span) = options.span("tag") {
                    return Err(Error::new(span, "`tag` names the column that tells the variants of an enum apart"));
                }
                vec![Variant { ident: None, label: None, fields: fields(input, None, &data.fields, derive)? }]
            }
            Data::Enum(data) => {
                let variants = data.variants.iter().zip(labels(input, SNAKE_CASE)?).map(|(variant, label)| {
                    let fields = fields(input, Some(&variant.ident), &variant.fields, derive)?;
                    Ok(Variant { ident: Some(variant.ident.clone()), label, fields })
                });
                variants.collect::<Result<_>>()?
            }
            Data::Union(_) => return Err(Error::new(input.ident.span(), "a union cannot be stored")),
        };
        Ok(Self { case: options.case()?, tag: options.text("tag")?, variants })
    }

    pub fn is_enum(&self) -> bool {
        self.variants[0].ident.is_some()
    }

    /// Those of the variants that have one.
    pub fn labels(&self) -> impl Iterator<Item = &String> {
        self.variants.iter().flat_map(|variant| &variant.label)
    }

    /// The place of an enum's variant that has none.
    pub fn null_tag(&self) -> Option<usize> {
        self.variants.iter().position(|variant| variant.label.is_none())
    }

    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.variants.iter().flat_map(|variant| &variant.fields)
    }

    /// The spans of a struct's stored fields, or of an enum's variants.
    pub fn member_spans(&self) -> Vec<Span> {
        if self.is_enum() {
            return self.variants.iter().map(|variant| variant.ident.span()).collect();
        }
        self.variants[0].stored().map(|field| field.span).collect()
    }

    /// Whether a field's column takes its name from the `table!`, which knows of `#[sql_name]`.
    pub fn diesel_column<'a>(&self, field: &'a Field, table: Option<&'a Path>) -> Option<(&'a Path, &'a Ident)> {
        match (&field.member, &field.role) {
            (Member::Named(ident), Role::Column(_) | Role::Version)
                if self.case.is_none() && field.column.is_none() =>
            {
                Some((table?, ident))
            }
            _ => None,
        }
    }
}

impl Variant {
    pub fn stored(&self) -> impl Iterator<Item = &Field> {
        self.fields.iter().filter(|field| !matches!(field.role, Role::Skip))
    }

    pub fn ids(&self) -> Vec<&Field> {
        self.fields.iter().filter(|field| field.id).collect()
    }

    pub fn inner(&self) -> Option<&Field> {
        self.fields.iter().find(|field| matches!(field.role, Role::Variant))
    }

    /// Binds every field as a pattern, and builds the value from the same bindings as an expression.
    pub fn pattern(&self) -> TokenStream {
        let path = self.ident.as_ref().map_or_else(|| quote!(Self), |ident| quote!(Self::#ident));
        let fields = self.fields.iter().map(|Field { member, binding, .. }| quote!(#member: #binding));
        quote!(#path { #(#fields),* })
    }
}

/// The stored text of each variant of an enum. `None` for the one with `null_tag`.
pub fn labels(input: &DeriveInput, case: Case) -> Result<Vec<Option<String>>> {
    let mut labels = Vec::new();
    let Data::Enum(data) = &input.data else { return Ok(labels) };
    for variant in &data.variants {
        let options = Options::parse(&variant.attrs, "a variant", &["rename", "null_tag"])?;
        let label = if options.flag("null_tag")? {
            options.only("`null_tag`", &["null_tag"]).map(|()| None)?
        } else {
            Some(
                options
                    .text("rename")?
                    .map_or_else(|| (case.label)(&variant.ident.unraw().to_string()), |name| name.value()),
            )
        };
        if labels.contains(&label) {
            let stored = label.map_or("NULL".to_owned(), |label| format!("\"{label}\""));
            return Err(Error::new(variant.ident.span(), format!("two variants would be stored as {stored}")));
        }
        labels.push(label);
    }
    if labels.is_empty() {
        return Err(Error::new(input.ident.span(), "an enum without variants has nothing to store"));
    }
    Ok(labels)
}

const FIELD_OPTIONS: [&str; 33] = [
    "id",
    "tenant",
    "unique",
    "index",
    "mask",
    "events",
    "version",
    "generated",
    "sequence",
    "optimizer",
    "created_at",
    "created_by",
    "updated_at",
    "updated_by",
    "column",
    "with",
    "json",
    "skip",
    "embedded",
    "prefix",
    "present",
    "children",
    "child",
    "key",
    "only",
    "via",
    "table",
    "schema",
    "parent",
    "parent_key",
    "position",
    "first_position",
    "own_key",
];

fn fields(input: &DeriveInput, variant: Option<&Ident>, fields: &Fields, derive: Derive) -> Result<Vec<Field>> {
    let mut parsed: Vec<Field> = Vec::new();
    for (index, (field, member)) in fields.iter().zip(fields.members()).enumerate() {
        let options = Options::parse(&field.attrs, "a field", &FIELD_OPTIONS)?;
        let span = field.ident.as_ref().map_or(field.ty.span(), Ident::span);
        let is_newtype = variant.is_some() && field.ident.is_none() && fields.len() == 1;
        let mut role = role(&options, &field.ty, derive == Derive::Serialized)?;
        if derive == Derive::Serialized {
            role = serialized::role(role, field, &options)?;
        }
        let mut column = options.text("column")?.or(options.text("prefix")?);
        let (id, tenant, unique) = (options.flag("id")?, options.flag("tenant")?, options.flag("unique")?);
        let (is_indexed, mask) = (options.flag("index")?, options.flag("mask")?);
        let (generated, sequence, stamp) = (generated(&options)?, sequence(&options)?, stamp(&options)?);
        let is_root = matches!(derive, Derive::Aggregate | Derive::Serialized);
        if is_newtype && !id && (matches!(role, Role::Embedded { present: None }) || is_root) {
            role = Role::Variant;
            column = column.or_else(|| Some(LitStr::new("", span)));
        }
        let name = match (&field.ident, variant.map(|ident| ident.unraw().to_string().to_snake_case())) {
            (Some(ident), _) => ident.unraw().to_string(),
            (None, Some(variant)) if is_newtype => variant,
            (None, Some(variant)) => format!("{variant}_{index}"),
            (None, None)
                if column.is_some() || matches!(role, Role::Skip | Role::Events { .. } | Role::Children(_)) =>
            {
                index.to_string()
            }
            (None, None) => {
                return Err(Error::new(
                    span,
                    "a field without a name needs `#[uow(column = \"...\")]`; for a newtype, derive `Scalar`",
                ));
            }
        };

        let problem = match &role {
            _ if (tenant || unique || is_indexed) && derive == Derive::Entity => {
                Some("`tenant`, `unique` and `index` go on the root of an aggregate")
            }
            _ if stamp.is_some() && derive == Derive::Entity => Some("stamps go on the root of an aggregate"),
            _ if mask && (tenant || (id && is_root)) => Some("the id and the tenant of an aggregate cannot be masked"),
            Role::Events { .. } if derive == Derive::Entity => Some("only the root of an aggregate has events"),
            Role::Events { is_local }
                if parsed
                    .iter()
                    .any(|other| matches!(other.role, Role::Events { is_local: same } if same == *is_local)) =>
            {
                Some("there is an `events` field already")
            }
            _ if tenant && (id || option_of(&field.ty).is_some()) => Some("the tenant cannot be an id or an `Option`"),
            Role::Version if derive == Derive::Entity => {
                Some("no field shows a child's version; name its column on the type: `#[uow(version = \"...\")]`")
            }
            Role::Version if parsed.iter().any(|other| matches!(other.role, Role::Version)) => {
                Some("there is a `version` field already")
            }
            _ if sequence.is_some() && (!id || generated.is_some()) => {
                Some("`sequence` goes with `id`, and not with `generated`")
            }
            _ if generated.is_some() && derive == Derive::Serialized => {
                Some("a document or a stream has no generated columns")
            }
            _ if generated.is_some() && (tenant || (id && is_root)) => {
                Some("the id and the tenant of an aggregate cannot be generated; take the id from `next_identity`")
            }
            Role::Column(_) if id && generated.is_some() => {
                option_of(&field.ty).is_none().then_some("a generated id is an `Option`, and `None` in a new child")
            }
            Role::Column(Cell::Scalar) | Role::Embedded { .. } if id && option_of(&field.ty).is_some() => {
                Some("an id cannot be an `Option`")
            }
            Role::Children(_) | Role::Embedded { .. } if mentions(field.ty.to_token_stream(), &input.ident) => {
                Some("a type cannot hold itself; store a tree as aggregates that refer to each other by id")
            }
            _ => None,
        };
        if let Some(problem) = problem {
            return Err(Error::new(span, problem));
        }
        let binding = format_ident!("__field{index}");
        let ty = field.ty.clone();
        parsed.push(Field {
            member,
            binding,
            span,
            ty,
            name,
            column,
            id,
            tenant,
            unique,
            index: is_indexed,
            mask,
            generated,
            sequence,
            stamp,
            role,
        });
    }
    Ok(parsed)
}

fn generated(options: &Options) -> Result<Option<TokenStream>> {
    if let Ok(is_given) = options.flag("generated") {
        return Ok(is_given.then(|| quote!(__uow::Generated::Always)));
    }
    match options.text("generated")? {
        Some(when) if when.value() == "insert" => Ok(Some(quote!(__uow::Generated::OnInsert))),
        other => Err(Error::new(other.span(), "expected `generated` or `generated = \"insert\"`")),
    }
}

fn stamp(options: &Options) -> Result<Option<TokenStream>> {
    for (name, variant) in [
        ("created_at", "CreatedAt"),
        ("created_by", "CreatedBy"),
        ("updated_at", "UpdatedAt"),
        ("updated_by", "UpdatedBy"),
    ] {
        if options.flag(name)? {
            options.only(&format!("`{name}`"), &[name, "column", "with", "index"])?;
            let variant = format_ident!("{variant}");
            return Ok(Some(quote!(__uow::Stamp::#variant)));
        }
    }
    Ok(None)
}

fn sequence(options: &Options) -> Result<Option<Option<TokenStream>>> {
    let optimizer = options.text("optimizer")?;
    if let (Ok(is_given), None) = (options.flag("sequence"), &optimizer) {
        return Ok(is_given.then_some(None));
    }
    let unnamed = || Error::new(optimizer.span(), "`optimizer` goes with `sequence = \"...\"`");
    let name = options.text("sequence")?.ok_or_else(unnamed)?;
    let optimizer = match optimizer.as_ref().map(LitStr::value).as_deref() {
        None => quote!(None),
        Some("pooled") => quote!(Pooled),
        Some("pooled-lo") => quote!(PooledLo),
        Some(_) => return Err(Error::new(optimizer.span(), "expected `\"pooled\"` or `\"pooled-lo\"`")),
    };
    Ok(Some(Some(quote!(__uow::Sequence { name: #name, optimizer: __uow::Optimizer::#optimizer }))))
}

fn role(options: &Options, ty: &Type, inside: bool) -> Result<Role> {
    if options.flag("skip")? {
        options.only("`skip`", &["skip"])?;
        Ok(Role::Skip)
    } else if options.flag("version")? {
        options.only("`version`", &["version", "column"])?;
        Ok(Role::Version)
    } else if options.span("events").is_some() {
        options.only("`events`", &["events"])?;
        let is_local = options.flag("events").is_err();
        match is_local.then(|| options.text("events")).transpose()?.flatten() {
            Some(kind) if kind.value() != "local" => {
                Err(Error::new(kind.span(), "expected `events` or `events = \"local\"`"))
            }
            _ => Ok(Role::Events { is_local }),
        }
    } else if options.flag("embedded")? {
        options.only("`embedded`", &["embedded", "id", "prefix", "present", "mask"])?;
        let present = options.text("present")?;
        match (&present, option_of(ty)) {
            (Some(column), None) => Err(Error::new(column.span(), "`present` goes with an `Option`")),
            _ => Ok(Role::Embedded { present }),
        }
    } else if options.flag("children")? || options.flag("child")? {
        children(options, ty, inside).map(|children| Role::Children(Box::new(children)))
    } else {
        options.only(
            "a plain column; is `embedded` or `children` missing?",
            &[
                "id",
                "tenant",
                "unique",
                "index",
                "mask",
                "generated",
                "sequence",
                "optimizer",
                "created_at",
                "created_by",
                "updated_at",
                "updated_by",
                "column",
                "with",
                "json",
            ],
        )?;
        Cell::parse(options).map(Role::Column)
    }
}

fn children(options: &Options, ty: &Type, inside: bool) -> Result<Children> {
    let marker = if options.flag("children")? { "children" } else { "child" };
    let table = ChildTable::parse(options)?;
    let column = options.text("column")?;
    let mut allowed = [&[marker, "key", "only", "column", "mask"][..], &ChildTable::OPTIONS].concat();
    let via = options.text("via")?;
    match (&via, &table, options.span("parent")) {
        (Some(via), ..) if marker != "child" || inside => {
            return Err(Error::new(via.span(), "`via` goes with `child`, in an aggregate that is stored as tables"));
        }
        (Some(_), _, Some(parent)) => return Err(Error::new(parent, "`parent` does not go with `via`")),
        (Some(_), ..) => allowed.push("via"),
        (None, Some(table), _) if !table.names_parent() => {
            let message = "a child's table needs `parent = \"...\"`: the column that holds its parent's id";
            return Err(Error::new(options.span("table").unwrap_or(ty.span()), message));
        }
        (None, ..) => {}
    }
    match (&column, &table) {
        (Some(column), None) if !inside => {
            return Err(Error::new(column.span(), "a collection of plain values needs `table` and `parent` too"));
        }
        (Some(_), _) => allowed.extend(["with", "json"]),
        (None, _) => {}
    }
    options.only(&format!("`{marker}`"), &allowed)?;
    let value = column.zip(Some(Cell::parse(options)?));
    Ok(Children {
        one: marker == "child" && option_of(ty).is_none(),
        table,
        inside,
        key: options.text("key")?,
        only: Constants::of(options)?,
        via,
        value,
    })
}

/// Whether a type is written with the bare name, or as `Self`. A longer path may be another type.
fn mentions(tokens: TokenStream, ident: &Ident) -> bool {
    let mut qualified = false;
    tokens.into_iter().any(|token| {
        let found = match &token {
            TokenTree::Ident(name) => !qualified && (name == ident || name == "Self"),
            TokenTree::Group(group) => mentions(group.stream(), ident),
            _ => false,
        };
        qualified = matches!(&token, TokenTree::Punct(punct) if punct.as_char() == ':');
        found
    })
}

impl Children {
    /// Whether the type of a child is an `Entity`, and names its own table.
    pub fn is_entity(&self) -> bool {
        self.table.is_none() && !self.inside
    }

    /// The type of one child.
    pub fn item(&self, ty: &Type) -> Type {
        if self.one { ty.clone() } else { syn::parse_quote_spanned!(ty.span()=> <#ty as __uow::Collection>::Item) }
    }
}

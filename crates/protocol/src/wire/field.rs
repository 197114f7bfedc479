//! Params are read by hand rather than by serde, so that a refusal can name the field, the value and the remedy,
//! and so that a number is read from its digits.

use std::{borrow::Cow, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::value::RawValue;

use super::{Context, Dialect};
use crate::{Asset, Reason, Refusal, Result, Symbol, excerpt};

/// A type that can be read from a request's params.
pub trait FromField: Sized {
    /// Whether `""` stands for a missing value, as it does for clients whose language has no null string.
    const BLANK_IS_ABSENT: bool = true;

    /// Reads the value, or refuses it with the path of the field.
    fn read(field: &Field<'_>) -> Result<Self>;

    /// The value of a field that was left out, if it may be.
    fn absent() -> Option<Self> {
        None
    }

    /// Whether a client leaves it out when it sends.
    fn is_absent(&self) -> bool {
        false
    }
}

/// One JSON value within params, and where it stands.
#[derive(Debug)]
pub struct Field<'a> {
    json: &'a str,
    path: Path<'a>,
    /// The object that it is a member of.
    parent: Option<&'a Members<'a>>,
    context: &'a Context,
    dialect: Dialect,
}

/// It is spelt out, as in `allocations[0].amount`, only for a refusal.
#[derive(Clone, Copy, Debug)]
enum Path<'a> {
    /// The params themselves, whose members are known already.
    Root(&'a Members<'a>),
    Member(&'a Path<'a>, &'a str),
    Item(&'a Path<'a>, usize),
}

impl fmt::Display for Path<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Root(_) => formatter.write_str("params"),
            Self::Member(Self::Root(_), name) => formatter.write_str(name),
            Self::Member(parent, name) => write!(formatter, "{parent}.{name}"),
            Self::Item(parent, position) => write!(formatter, "{parent}[{position}]"),
        }
    }
}

/// A [`Field`] that is a JSON object.
#[derive(Debug)]
pub struct Object<'a> {
    field: &'a Field<'a>,
    members: Members<'a>,
}

impl<'a> Field<'a> {
    pub(super) fn root(json: &'a str, members: &'a Members<'a>, context: &'a Context, dialect: Dialect) -> Self {
        Self { json, path: Path::Root(members), parent: None, context, dialect }
    }

    pub(crate) fn path(&self) -> impl fmt::Display {
        self.path
    }

    pub(crate) fn json(&self) -> &'a str {
        self.json
    }

    /// The asset that the same object names, if it names a listed one.
    pub(crate) fn asset_beside(&self) -> Option<&'a Asset> {
        let symbol = serde_json::from_str(self.parent?.get("asset")?.get()).ok()?;
        self.context.asset("asset", &symbol).ok()
    }

    pub(crate) fn refuse(&self, reason: Reason, complaint: impl fmt::Display) -> Refusal {
        reason
            .because(format_args!("{} is {}; {complaint}", self.path(), excerpt(self.json)))
            .at(&self.path.to_string())
    }

    pub(crate) fn expected(&self, wanted: impl fmt::Display) -> Refusal {
        self.refuse(Reason::InvalidParams, format_args!("expected {wanted}"))
    }

    pub(crate) fn text(&self) -> Result<Cow<'a, str>> {
        serde_json::from_str::<Text<'_>>(self.json).map(|text| text.0).map_err(|_| self.expected("a string"))
    }

    /// An amount as it was written: a string or, on NitroRPC, a number's digits.
    pub(crate) fn amount_text(&self) -> Result<Cow<'a, str>> {
        if is_number(self.json) && self.dialect == Dialect::Nitro {
            return Ok(self.json.into());
        }
        self.text().map_err(|_| self.refuse(Reason::InvalidAmount, "send it as a string, such as \"12.5\""))
    }

    pub(crate) fn object(&'a self) -> Result<Object<'a>> {
        let members = match self.path {
            Path::Root(members) => members.clone(),
            Path::Member(..) | Path::Item(..) => {
                serde_json::from_str(self.json).map_err(|_| self.expected("an object"))?
            }
        };
        Ok(Object { field: self, members })
    }

    pub(crate) fn items(&'a self) -> Result<impl Iterator<Item = Field<'a>>> {
        let items: Vec<&RawValue> = serde_json::from_str(self.json).map_err(|_| self.expected("an array"))?;
        Ok(items.into_iter().enumerate().map(|(position, item)| self.child(Path::Item(&self.path, position), item)))
    }

    fn child(&self, path: Path<'a>, value: &'a RawValue) -> Self {
        Self { json: value.get(), path, parent: None, context: self.context, dialect: self.dialect }
    }
}

impl<'a> Object<'a> {
    pub(crate) fn context(&self) -> &'a Context {
        self.field.context
    }

    pub(crate) fn path(&self, name: &str) -> String {
        Path::Member(&self.field.path, name).to_string()
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.members.get(name).is_some()
    }

    pub(crate) fn dialect(&self) -> Dialect {
        self.field.dialect
    }

    pub(super) fn is_params(&self) -> bool {
        matches!(self.field.path, Path::Root(_))
    }

    /// Whether the params themselves have `name`, however deep in them this object is.
    pub(crate) fn params_have(&self, name: &str) -> bool {
        let mut path = &self.field.path;
        loop {
            match path {
                Path::Root(members) => return members.get(name).is_some(),
                Path::Member(parent, _) | Path::Item(parent, _) => path = parent,
            }
        }
    }

    /// Each member's name, and whether it holds something.
    pub(super) fn names(&self) -> impl Iterator<Item = (&str, bool)> {
        self.members.0.iter().map(|(name, value)| (&*name.0, !matches!(value.get(), "null" | "\"\"" | "[]" | "{}")))
    }

    /// The listed asset that its member `asset` names.
    pub(crate) fn asset(&self, symbol: &Symbol) -> Result<&'a Asset> {
        self.context().asset(Path::Member(&self.field.path, "asset"), symbol)
    }

    pub(crate) fn required<'b>(&'b self, name: &'b str) -> Result<Field<'b>> {
        let path = Path::Member(&self.field.path, name);
        let missing = || Refusal::invalid_params(&path.to_string(), format_args!("{path} is missing"));
        let value = self.members.get(name).ok_or_else(missing)?;
        Ok(Field { parent: Some(&self.members), ..self.field.child(path, value) })
    }

    pub(crate) fn get<T: FromField>(&self, name: &str) -> Result<T> {
        let is_given = self.members.get(name).is_some_and(|value| !(T::BLANK_IS_ABSENT && value.get() == "\"\""));
        match T::absent() {
            Some(absent) if !is_given => Ok(absent),
            _ => T::read(&self.required(name)?),
        }
    }

    pub(crate) fn at_least_one(&self, name: &str, value: u64) -> Result<()> {
        if value == 0 { Err(self.required(name)?.expected("at least 1")) } else { Ok(()) }
    }

    pub(crate) fn at_most(&self, name: &str, size: usize, most: usize, unit: &str) -> Result<()> {
        if size > most {
            let path = self.path(name);
            return Err(Refusal::invalid_params(&path, format_args!("{path} has {size} {unit}; at most {most}")));
        }
        Ok(())
    }
}

pub(super) fn is_number(json: &str) -> bool {
    json.starts_with(|first: char| first == '-' || first.is_ascii_digit())
}

/// A string that is borrowed unless it has escapes.
#[derive(Clone, Debug, Deserialize)]
pub(super) struct Text<'a>(#[serde(borrow)] pub(super) Cow<'a, str>);

/// The members of a JSON object as they were sent, repeats included.
#[derive(Clone, Debug)]
pub(super) struct Members<'a>(pub(super) Vec<(Text<'a>, &'a RawValue)>);

impl<'a> Members<'a> {
    /// The last value under `name`, as in JavaScript. A null counts as none.
    pub(super) fn get(&self, name: &str) -> Option<&'a RawValue> {
        self.0.iter().rfind(|(key, _)| key.0 == name).map(|(_, value)| *value).filter(|value| value.get() != "null")
    }
}

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Collect;

        impl<'de> Visitor<'de> for Collect {
            type Value = Members<'de>;

            fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                std::iter::from_fn(|| map.next_entry().transpose()).collect::<Result<_, _>>().map(Members)
            }
        }

        deserializer.deserialize_map(Collect)
    }
}

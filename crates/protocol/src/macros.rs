/// Declares a struct of params that serialises for the client and reads itself, field by field, for the broker.
/// A trailing `check function;` gives a function that judges the fields together, and `annotate function;` one that
/// adds to the refusal of a field.
macro_rules! params {
    (
        $(#[$attribute:meta])*
        pub struct $name:ident { $($(#[$field_attribute:meta])* pub $field:ident: $type:ty),* $(,)? }
        $(check $check:expr;)?
        $(annotate $annotate:expr;)?
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        pub struct $name {
            $(
                $(#[$field_attribute])*
                #[serde(skip_serializing_if = "crate::wire::FromField::is_absent")]
                pub $field: $type,
            )*
        }

        impl $crate::wire::FromField for $name {
            fn read(field: &$crate::wire::Field<'_>) -> $crate::Result<Self> {
                let _object = field.object()?;
                let read = || -> $crate::Result<Self> { Ok(Self { $($field: _object.get(stringify!($field))?),* }) };
                let params = read()$(.map_err(|refusal| $annotate(refusal, &_object)))??;
                $(
                    let check: fn(&Self, &$crate::wire::Object<'_>) -> $crate::Result<()> = $check;
                    check(&params, &_object)?;
                )?
                Ok(params)
            }
        }
    };
}

/// Declares the params of a list: these filters, and the usual three fields that choose a page.
macro_rules! paged {
    ($(#[$attribute:meta])* pub struct $name:ident { $($filters:tt)* } $(check $check:expr;)?) => {
        params! {
            $(#[$attribute])*
            #[derive(Default)]
            pub struct $name {
                $($filters)*
                pub limit: Option<u64>,
                pub offset: Option<u64>,
                pub sort: Option<$crate::methods::Sort>,
            }
            $(check $check;)?
        }

        impl $name {
            /// The page that it asks for, within the bounds.
            pub fn page(&self) -> $crate::methods::Page {
                $crate::methods::Page::new(self.offset, self.limit, 10, self.sort)
            }
        }
    };
}

/// Declares a struct that the broker sends.
macro_rules! results {
    ($($(#[$attribute:meta])* pub struct $name:ident { $($fields:tt)* })*) => {$(
        #[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        $(#[$attribute])*
        pub struct $name { $($fields)* }
    )*};
}

/// Declares an enum that travels as one of a fixed set of words.
macro_rules! keywords {
    (
        $(#[$attribute:meta])*
        pub enum $name:ident { $($(#[$variant_attribute:meta])* $variant:ident = $word:literal),* $(,)? }
    ) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        $(#[$attribute])*
        pub enum $name { $($(#[$variant_attribute])* #[serde(rename = $word)] $variant),* }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The word, as it travels.
            pub const fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $word),* }
            }

            /// The value that `word` names, in any letter case.
            pub fn named(word: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|value| value.as_str().eq_ignore_ascii_case(word))
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad(self.as_str())
            }
        }

        impl $crate::wire::FromField for $name {
            fn read(field: &$crate::wire::Field<'_>) -> $crate::Result<Self> {
                Self::named(&field.text()?).ok_or_else(|| field.expected(format_args!("one of {}", [$($word),*].join(", "))))
            }
        }
    };
}

/// Deserialises a type from its text form.
macro_rules! deserialize_text {
    ($deserializer:expr) => {
        <String as serde::Deserialize>::deserialize($deserializer)?.parse().map_err(serde::de::Error::custom)
    };
}

/// Declares a struct that later releases may add fields to. `new` takes the fields in their order, and leaves those
/// after `optional` at `None`.
macro_rules! extensible {
    ($(
        $(#[$attribute:meta])*
        pub struct $name:ident { $($(#[$field_attribute:meta])* pub $field:ident: $type:ty,)* }
        $(optional { $($(#[$optional_attribute:meta])* pub $optional:ident: $optional_type:ty,)* })?
    )*) => {$(
        #[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        $(#[$attribute])*
        #[non_exhaustive]
        pub struct $name {
            $($(#[$field_attribute])* pub $field: $type,)*
            $($(
                $(#[$optional_attribute])*
                #[serde(skip_serializing_if = "Option::is_none")]
                pub $optional: $optional_type,
            )*)?
        }

        impl $name {
            /// Takes each field that is always there, and leaves the others at `None`.
            #[allow(clippy::too_many_arguments, reason = "it stands in for a struct literal")]
            pub fn new($($field: $type),*) -> Self {
                Self { $($field,)* $($($optional: None,)*)? }
            }
        }
    )*};
}

/// Declares an enum that travels as a word, where a newer broker may send other words.
macro_rules! open_words {
    (
        $(#[$attribute:meta])*
        pub enum $name:ident { $($(#[$variant_attribute:meta])* $variant:ident = $word:literal),* $(,)? }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_attribute])* #[serde(rename = $word)] $variant,)*
            /// A word from a broker newer than this crate.
            #[serde(untagged)]
            Other(String),
        }

        impl $name {
            /// The word, as it travels.
            pub fn as_str(&self) -> &str {
                match self {
                    $(Self::$variant => $word,)*
                    Self::Other(word) => word,
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad(self.as_str())
            }
        }

        impl schemars::JsonSchema for $name {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                let description = concat!("One of " $(, $word, ", ")*, "or a word that a later release adds");
                schemars::json_schema!({ "type": "string", "description": description })
            }
        }
    };
}

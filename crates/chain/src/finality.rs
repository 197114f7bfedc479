use std::fmt;

use serde::{Deserialize, Deserializer, de};

/// When a block is taken to be final. Written `"finalized"`, `"safe"`, or as a number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Finality {
    #[default]
    Finalized,
    Safe,
    /// Once this many more blocks are on top of it.
    Depth(u64),
}

impl fmt::Display for Finality {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Finalized => formatter.write_str("finalized"),
            Self::Safe => formatter.write_str("safe"),
            Self::Depth(blocks) => blocks.fmt(formatter),
        }
    }
}

impl<'de> Deserialize<'de> for Finality {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged)]
        enum Written {
            Blocks(u64),
            Tag(String),
        }

        match Written::deserialize(deserializer) {
            Ok(Written::Blocks(blocks)) => Ok(Self::Depth(blocks)),
            Ok(Written::Tag(tag)) if tag == "finalized" => Ok(Self::Finalized),
            Ok(Written::Tag(tag)) if tag == "safe" => Ok(Self::Safe),
            _ => Err(de::Error::custom(r#"write "finalized", "safe", or a number of blocks without quotes"#)),
        }
    }
}

use std::{fmt, str::FromStr};

use base64::{Engine, engine::general_purpose::STANDARD};
use hyper::Uri;
use percent_encoding::percent_decode_str;
use serde::Deserialize;

/// Anything shorter, such as `v2`, is no secret, and would blot out ordinary words.
const SHORTEST_SECRET: usize = 4;
/// A shorter one could be part of a word or a number by chance, so it counts only where it stands alone.
const SHORTEST_SECRET_ANYWHERE: usize = 10;
/// Any other word in a path may be a key.
const CHAINS_THAT_ARE_WORDS: [&str; 5] = ["base", "core", "flow", "mainnet", "mode"];

/// Where a node listens. Providers put an API key in it, so it is a secret: it has no `Display`.
#[derive(Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
#[non_exhaustive]
pub struct NodeUrl {
    /// Without its user and password.
    plain: String,
    /// Those, for the header `Authorization: Basic`.
    credentials: Option<String>,
    /// In lower case, longest first.
    secrets: Vec<String>,
}

impl NodeUrl {
    pub(crate) fn plain(&self) -> &str {
        &self.plain
    }

    pub(crate) fn credentials(&self) -> Option<&str> {
        self.credentials.as_deref()
    }

    /// `text` without any part of the URL that could be a secret, however it quotes that.
    pub(crate) fn scrub(&self, text: &str) -> String {
        self.secrets.iter().fold(text.to_owned(), |mut text, secret| {
            let starts: Vec<_> = text.to_ascii_lowercase().rmatch_indices(secret).map(|(start, _)| start).collect();
            for place in starts.into_iter().map(|start| start..start + secret.len()) {
                let neighbours = [text[..place.start].chars().next_back(), text[place.end..].chars().next()];
                if secret.len() >= SHORTEST_SECRET_ANYWHERE
                    || !neighbours.into_iter().flatten().any(char::is_alphanumeric)
                {
                    text.replace_range(place, "…");
                }
            }
            text
        })
    }
}

impl FromStr for NodeUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "a node's URL starts with http:// or https://, and has a host and no spaces";
        let uri: Uri = text.trim().parse().map_err(|_| FORM)?;
        let scheme = uri.scheme_str().filter(|scheme| matches!(*scheme, "http" | "https")).ok_or(FORM)?;
        let authority = uri.authority().filter(|it| !it.host().is_empty()).ok_or(FORM)?.as_str();
        let (user, host) = authority.rsplit_once('@').map_or((None, authority), |(user, host)| (Some(user), host));
        let path = uri.path_and_query().map_or("/", |path| path.as_str());
        let login = |user: &str| if user.contains(':') { user.to_owned() } else { format!("{user}:") };
        let credentials = user.map(|user| STANDARD.encode(percent_decode_str(&login(user)).collect::<Vec<_>>()));

        let written = format!("{authority}{path}");
        let decoded = percent_decode_str(&written).decode_utf8_lossy();
        let words = [&*written, &decoded].into_iter().flat_map(|text| {
            let parts = text.split(['/', '?', '&', '=', ':', '@']);
            parts.chain(text.split(|letter: char| !letter.is_alphanumeric()))
        });
        // A chain's or a provider's name, such as `base`, is also a word that nodes use.
        let private = format!("{}{}", user.unwrap_or_default(), uri.query().unwrap_or_default());
        let private = percent_decode_str(&private).decode_utf8_lossy();
        let is_name = |word: &str| {
            let is_plain = word.len() < SHORTEST_SECRET_ANYWHERE && word.bytes().all(|byte| byte.is_ascii_lowercase());
            let is_public = CHAINS_THAT_ARE_WORDS.contains(&word) || (is_plain && !uri.path().contains(word));
            is_public && !private.contains(word)
        };
        let words = words.chain(credentials.as_deref()).filter(|word| word.len() >= SHORTEST_SECRET && !is_name(word));
        let mut secrets: Vec<_> = words.map(str::to_ascii_lowercase).collect();
        secrets.sort_unstable_by_key(|secret| std::cmp::Reverse(secret.len()));
        Ok(Self { plain: format!("{scheme}://{host}{path}"), credentials, secrets })
    }
}

impl TryFrom<String> for NodeUrl {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl fmt::Debug for NodeUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("NodeUrl(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_part_of_a_url_survives_being_quoted() {
        let text = "https://alice:p%40ssword@quiet-lake.node.example/v2/Ab12-cd_34EF?apikey=s3cr%2Bet99";
        let url: NodeUrl = text.parse().expect("it is a URL");
        assert_eq!(url.plain(), "https://quiet-lake.node.example/v2/Ab12-cd_34EF?apikey=s3cr%2Bet99");
        assert_eq!(url.credentials(), Some("YWxpY2U6cEBzc3dvcmQ="));
        assert_eq!(url.scrub(&format!("é {text} is over its limit")), "é https://…:…@…/v2/…?…=… is over its limit");
        assert_eq!(url.scrub("AB12-CD_34EF, s3cr+et99, p@…, YWxpY2U6cEBzc3dvcmQ="), "…, …, p@…, …");
        assert_eq!(
            "http://a.example/mykey".parse::<NodeUrl>().expect("it is a URL").scrub("bad key mykey"),
            "bad key …"
        );
        assert_eq!(format!("{url:?}"), "NodeUrl(..)");
    }

    #[test]
    fn a_nodes_own_words_survive_a_url_that_has_them() {
        let said = "max fee per gas less than block base fee: minimum needed 25000000000";
        for text in [
            "https://base-mainnet.node.example/v2/2500-ab",
            "http://node.example:5000/base/Key1",
            "https://block.example/base",
        ] {
            assert_eq!(text.parse::<NodeUrl>().expect("it is a URL").scrub(said), said);
        }
    }

    #[test]
    fn a_url_that_is_no_good_is_not_repeated() {
        for text in ["", "wss://node.example/secret", "node.example/secret", "http:///secret", "http://a b/secret"] {
            assert!(text.parse::<NodeUrl>().is_err_and(|error| !error.contains("secret")), "{text}");
        }
    }
}

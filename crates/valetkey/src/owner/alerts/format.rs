//! The body that each kind of webhook takes.

use clap::ValueEnum;
use serde_json::json;

use super::alert::Alert;

/// Discord takes 2,000 characters.
const MOST_CHARACTERS: usize = 1900;

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum Format {
    /// As Standard Webhooks has it, signed if VALETKEY_WEBHOOK_SECRET is set
    Json,
    Slack,
    Discord,
    Ntfy,
}

impl Format {
    /// Its content type, and its body.
    pub(super) fn render(self, alert: &Alert) -> (&'static str, String) {
        let text = inert(&alert.text);
        let json = match self {
            Self::Json => alert.to_json(),
            Self::Slack => {
                let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
                json!({ "text": text, "mrkdwn": false, "parse": "none", "unfurl_links": false, "unfurl_media": false })
            }
            Self::Discord => json!({ "content": without_brackets(&text), "allowed_mentions": { "parse": [] } }),
            Self::Ntfy => return ("text/plain; charset=utf-8", without_brackets(&text)),
        };
        ("application/json", json.to_string())
    }
}

/// `text`, with a look-alike for each character that a chat could take for a mention, a link or formatting. Bots choose
/// their names and notes, and each service has rules of its own.
fn inert(text: &str) -> String {
    let letters: Vec<char> = text.chars().take(MOST_CHARACTERS).collect();
    let replace = |(position, &letter): (usize, &char)| {
        let next = letters.get(position + 1).copied().unwrap_or(' ');
        match letter {
            '@' | '#' | '*' | '_' | '~' | '`' | '|' | '[' | ']' | '\\' => full_width(letter),
            ':' if next != ' ' && !next.is_ascii_digit() => full_width(letter),
            '.' | '。' if next.is_alphabetic() => '·',
            other => other,
        }
    };
    letters.iter().enumerate().map(replace).collect()
}

fn without_brackets(text: &str) -> String {
    text.chars().map(|letter| if matches!(letter, '<' | '>') { full_width(letter) } else { letter }).collect()
}

/// For ASCII punctuation.
fn full_width(letter: char) -> char {
    char::from_u32(u32::from(letter) + 0xfee0).unwrap_or('?')
}

#[cfg(test)]
mod tests {
    use valetkey_protocol::{Address, Timestamp};

    use super::{super::alert::Kind, *};

    fn rendered(format: Format, text: &str) -> String {
        let (at, wallet) = (Timestamp::default(), Address::ZERO);
        format.render(&Alert { id: "1".into(), kind: Kind::Refused, at, wallet, text: text.into(), facts: json!({}) }).1
    }

    #[test]
    fn a_bots_words_cannot_mention_link_or_format_and_ours_stay_as_they_are() {
        let hostile = [
            "<!channel>",
            "<@U1>",
            "@everyone",
            "https://x",
            "evil.example",
            "[a](b)",
            "*a*",
            "_a_",
            "`a`",
            "~a~",
            "||a||",
        ];
        let ours = "Key desk/bot has used 80.5 of 100/day usdc. It ends at 2027-01-31 18:00 UTC: renew it.";
        for format in [Format::Slack, Format::Discord, Format::Ntfy] {
            let body = rendered(format, &hostile.join(" "));
            assert_eq!(hostile.iter().find(|it| body.contains(**it)), None, "{body}");
            assert!(rendered(format, ours).contains(ours));
        }
    }
}

//! `.pgpass`: lines of `host:port:database:user:password`, where `*` matches anything and `\` escapes.

use std::path::Path;

/// For each of the first four fields, the values that it may have.
type Wanted<'a> = [&'a [&'a str]; 4];

/// The password on the first line that matches. Like libpq, this passes over a file that others may read.
pub(super) fn look_up(path: &Path, wanted: Wanted<'_>) -> Option<String> {
    let metadata = path.metadata().ok().filter(std::fs::Metadata::is_file)?;
    #[cfg(unix)]
    if std::os::unix::fs::PermissionsExt::mode(&metadata.permissions()) & 0o077 != 0 {
        tracing::warn!(path = %path.display(), "the password file is ignored, as others may use it; run chmod 600 on it");
        return None;
    }
    find(&String::from_utf8_lossy(&std::fs::read(path).ok()?), wanted)
}

fn find(text: &str, wanted: Wanted<'_>) -> Option<String> {
    text.lines().filter(|line| !line.starts_with('#')).find_map(|mut rest| {
        for values in wanted {
            let (field, after) = split_field(rest);
            (rest.starts_with("*:") || values.contains(&field.as_str())).then_some(())?;
            rest = after?;
        }
        Some(split_field(rest).0)
    })
}

/// The first field, and what follows its colon.
fn split_field(line: &str) -> (String, Option<&str>) {
    let mut field = String::new();
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            ':' => return (field, Some(characters.as_str())),
            '\\' => field.push(characters.next().unwrap_or(character)),
            _ => field.push(character),
        }
    }
    (field, None)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_line_that_matches_counts() {
        let text = "#db:5432:money:me:comment\r\ndb:5432:money\ndb:*:money:me:a\\:b\\\\c:ignored\r\n\\*:1:*:*:star\n\
                    \\:\\:1:*:*:*:six\n*:*:*:me:any\n";
        let password = |host, user| find(text, [&[host], &["1"], &["money"], &[user]]);
        assert_eq!(password("db", "me").unwrap(), r"a:b\c");
        assert_eq!(password("::1", "you").unwrap(), "six");
        assert_eq!(password("other", "me").unwrap(), "any");
        assert_eq!(password("other", "you"), None);
    }
}

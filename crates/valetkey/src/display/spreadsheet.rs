//! CSV in which text stays text.

use std::io::{self, Write};

/// A spreadsheet rounds a number that has more.
const EXACT_DIGITS: usize = 15;

/// It has written the header, `columns`. Each cell of text must go through [`defuse`].
pub(crate) fn writer<W: Write>(columns: &[&str], output: W) -> io::Result<csv::Writer<W>> {
    let mut csv =
        csv::WriterBuilder::new().has_headers(false).quote_style(csv::QuoteStyle::NonNumeric).from_writer(output);
    csv.write_record(columns)?;
    Ok(csv)
}

/// Spreadsheets differ in what starts a formula, but none starts with a letter or a digit. One that is set to another
/// separator ignores the quotes, and starts a cell at each of those.
pub(crate) fn defuse(text: String) -> String {
    let mut defused = String::with_capacity(text.len());
    for (position, cell) in text.split_inclusive([';', '\t', '|', '\n', '\r']).enumerate() {
        let start = if position == 0 { cell } else { cell.trim_start() };
        if start.starts_with(|first: char| !first.is_alphanumeric()) {
            defused.push('\'');
        }
        defused.push_str(cell);
    }
    defused
}

/// As [`defuse`], and also for text that a spreadsheet would round or rewrite as a number or a date, such as `007` or `1/2`.
pub(crate) fn keep_as_text(text: String) -> String {
    let survives = text.len() <= EXACT_DIGITS && text.parse::<u64>().is_ok_and(|number| number.to_string() == text);
    let is_figures = text.parse::<f64>().is_ok() || !text.contains(char::is_alphabetic);
    let is_number = is_figures && text.starts_with(|first: char| first.is_ascii_digit());
    if is_number && !survives { format!("'{}", defuse(text)) } else { defuse(text) }
}

#[cfg(test)]
mod tests {
    #[test]
    fn text_that_looks_like_a_number_keeps_its_digits() {
        let texts = ["17", "007", "1e5", "1.50", "1234567890123456", "-1", "1st", "1/2", "1;=2"];
        let kept = ["17", "'007", "'1e5", "'1.50", "'1234567890123456", "'-1", "1st", "'1/2", "'1;'=2"];
        assert_eq!(texts.map(|text| super::keep_as_text(text.into())), kept);
    }

    #[test]
    fn no_cell_starts_a_formula_whatever_the_separator() {
        for (text, defused) in [
            ("=1+1", "'=1+1"),
            ("a;=1+1;", "a;'=1+1;"),
            ("a\t@b|-c\r\n+d", "a\t'@b|'-c\r\n'+d"),
            ("a; \"=1", "a;' \"=1"),
            ("order-17; paid, =fine", "order-17; paid, =fine"),
        ] {
            assert_eq!(super::defuse(text.into()), defused);
        }
    }
}

//! Text in columns, within the width of a terminal.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

const WIDTH: usize = 100;
const GAP: &str = "  ";

/// A column's heading, and how its cells give way when the table is too wide.
#[derive(Clone, Copy)]
pub(crate) enum Column {
    /// For what is short, or must be copied, such as a key's address.
    Whole(&'static str),
    /// For amounts, which lose no digit.
    Wrapped(&'static str),
    /// For names and references, which `--json` gives in full. They keep this width for as long as others can give way.
    Cut(&'static str, usize),
}

impl Column {
    fn heading(self) -> &'static str {
        let (Self::Whole(heading) | Self::Wrapped(heading) | Self::Cut(heading, _)) = self;
        heading
    }

    fn fit(self, cell: &str, width: usize) -> Vec<String> {
        match self {
            Self::Cut(..) if cell.width() > width => vec![format!("{}…", split_at_width(cell, width - 1).0)],
            _ => cell.lines().flat_map(|line| wrap(line, width)).collect(),
        }
    }
}

/// A cell may have several lines. A column whose cells are all empty is left out.
pub(crate) fn table<const N: usize>(columns: [Column; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = rows.collect();
    let has_text = |index: usize| rows.is_empty() || rows.iter().any(|row| !row[index].is_empty());
    let headings = std::array::from_fn(|index| if has_text(index) { columns[index].heading() } else { "" }.to_owned());
    lay_out(columns, &[vec![headings], rows].concat())
}

/// One thing's properties, one below the other. Empty ones are left out.
pub(crate) fn fields<const N: usize>(fields: [(&str, String); N]) -> String {
    let filled = fields.into_iter().filter(|(_, value)| !value.is_empty());
    let rows: Vec<_> = filled.map(|(name, value)| [name.to_owned(), value]).collect();
    lay_out([Column::Whole(""), Column::Wrapped("")], &rows)
}

fn lay_out<const N: usize>(columns: [Column; N], rows: &[[String; N]]) -> String {
    let widths = widths(columns, rows);
    let shown = || (0..N).filter(|&index| widths[index] > 0);
    let mut lines = Vec::new();
    for row in rows {
        let cells: Vec<_> =
            shown().map(|index| (columns[index].fit(&row[index], widths[index]), widths[index])).collect();
        for line in 0..cells.iter().map(|(parts, _)| parts.len()).max().unwrap_or(0) {
            let padded = cells.iter().map(|(parts, width)| {
                let part = parts.get(line).map_or("", String::as_str);
                format!("{part}{}", " ".repeat(width.saturating_sub(part.width())))
            });
            lines.push(padded.collect::<Vec<_>>().join(GAP).trim_end().to_owned());
        }
    }
    lines.join("\n")
}

/// Long names give way first, then the spaces beside amounts, and only at the last a number itself.
fn widths<const N: usize>(columns: [Column; N], rows: &[[String; N]]) -> [usize; N] {
    let widest = |index: usize, breaks: &[char]| {
        rows.iter().flat_map(|row| row[index].split(breaks)).map(str::width).max().unwrap_or(0)
    };
    let mut widths: [usize; N] = std::array::from_fn(|index| widest(index, &['\n']));
    let gaps = GAP.len() * widths.iter().filter(|&&width| width > 0).count().saturating_sub(1);
    for stage in 0..4 {
        let least: [usize; N] = std::array::from_fn(|index| match (columns[index], stage) {
            (Column::Cut(_, kept), 0) => kept,
            (Column::Wrapped(_), 1) => widest(index, &['\n', ' ']),
            (Column::Cut(..), 2) | (Column::Wrapped(_), 3) => 4,
            _ => usize::MAX,
        });
        while gaps + widths.iter().sum::<usize>() > WIDTH {
            let yielding = (0..N).filter(|&index| widths[index] > least[index]);
            let Some(index) = yielding.max_by_key(|&index| widths[index]) else { break };
            widths[index] -= 1;
        }
    }
    widths
}

/// Breaks at a space where there is one.
fn wrap(mut text: &str, width: usize) -> Vec<String> {
    let mut lines = Vec::new();
    while text.width() > width {
        let (head, tail) = split_at_width(text, width);
        let end = if tail.starts_with(' ') { None } else { head.rfind(' ').filter(|&space| space > 0) };
        let (line, rest) = text.split_at(end.unwrap_or(head.len()));
        lines.push(line.to_owned());
        text = rest.trim_start();
    }
    lines.push(text.to_owned());
    lines
}

/// The first part has at least one character, so that wrapping ends.
fn split_at_width(text: &str, width: usize) -> (&str, &str) {
    let mut used = 0;
    let overflow = text.char_indices().find(|&(at, letter)| {
        used += letter.width().unwrap_or(0);
        used > width && at > 0
    });
    text.split_at(overflow.map_or(text.len(), |(at, _)| at))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wide_table_cuts_names_and_keeps_every_digit() {
        let columns =
            [Column::Whole("KEY"), Column::Cut("NAME", 9), Column::Cut("EMPTY", 9), Column::Wrapped("AMOUNT")];
        let row = ["k".repeat(42), "名".repeat(90), String::new(), format!("{} eth", "7".repeat(60))];
        let text = table(columns, [row].into_iter());
        assert!(text.lines().all(|line| line.width() <= WIDTH), "{text}");
        assert_eq!((text.matches('k').count(), text.matches('7').count()), (42, 60));
        assert!(text.contains("名…") && !text.contains("EMPTY"), "{text}");
    }
}

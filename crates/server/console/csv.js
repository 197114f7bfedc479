// Tables as CSV that a spreadsheet opens as text.

/**
 * Spreadsheets differ in what starts a formula, but none starts with a letter or a digit. One that is set to another
 * separator ignores the quotes, and starts a cell at each of those.
 * @param {string} text
 */
const defuse = (text) =>
  text
    .split(/(?<=[;\t|\n\r])/)
    .map((part, index) => (/^[^\p{L}\p{N}]/u.test(index === 0 ? part : part.trimStart()) ? `'${part}` : part))
    .join("");

/** @param {string[]} cells */
export const csvLine = (cells) => `${cells.map((cell) => `"${defuse(cell).replaceAll('"', '""')}"`).join(",")}\r\n`;

/** @type {(name: string, lines: string[]) => void} */
export function download(name, lines) {
  const href = URL.createObjectURL(new Blob(lines, { type: "text/csv;charset=utf-8" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

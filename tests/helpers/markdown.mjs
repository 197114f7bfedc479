// As much of Markdown as the docs use.

const FENCE = /^(?:<!-- run elsewhere: (?<elsewhere>[^\n]+) -->\n+)?(?<indent> *)```(?<language>[^\n]*)\n(?<code>.*?)^\k<indent>```$/gms;

/** The fenced blocks. `elsewhere` is the reason given by a `<!-- run elsewhere: … -->` line before one. */
export function codeBlocks(text) {
  return [...text.matchAll(FENCE)].map(({ groups, index }) => ({ ...groups, line: text.slice(0, index).split("\n").length }));
}

export function relativeLinks(text) {
  const targets = [...text.replace(FENCE, "").matchAll(/\]\(([^)\s]+)\)/g)].map(([, target]) => target);
  return targets.filter((target) => !/^[a-z]+:/.test(target));
}

/** The anchors that GitHub gives the headings. */
export function anchors(text) {
  const headings = [...text.replace(FENCE, "").matchAll(/^#+ (.+)$/gm)].map(([, heading]) => heading);
  return headings.map((heading) => heading.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-"));
}

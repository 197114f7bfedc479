// The table of keys: searching, sorting, and acting on several.

import { arrange, attempt, byId, inputById, plural, setText } from "./dom.js";
import { keyRow } from "./key-row.js";
import { isLive, mostUsed, nameOf } from "./terms.js";

/**
 * @import { Key, Session } from "./broker.js"
 * @import { Entry } from "./key-row.js"
 * @typedef {{ change: (verb: "pause" | "resume" | "revoke", keys: Key[]) => Promise<void>, renew: (key: Key) => void,
 *   revoke: (key: Key) => Promise<void> }} KeyActions
 */

const ROWS_AT_A_TIME = 50;
const names = new Intl.Collator("en", { numeric: true });

/** @type {Record<string, (first: Key, second: Key) => number>} */
const ORDERS = {
  name: (first, second) => names.compare(nameOf(first), nameOf(second)),
  status: (first, second) => Number(second.paused) - Number(first.paused) || names.compare(first.status, second.status),
  used: (first, second) => mostUsed(first) - mostUsed(second),
  expiry: (first, second) => Date.parse(first.expires_at) - Date.parse(second.expires_at),
};

/**
 * Each key, followed by those below it. Ended keys come after their live siblings.
 * @param {Key[]} keys
 * @param {(first: Key, second: Key) => number} order
 * @param {(key: Key) => boolean} matches A key that does not is kept only as the way to one that does.
 */
function tree(keys, order, matches) {
  const known = new Set(keys.map((key) => key.session_key));
  /** @type {Map<string, Key[]>} */
  const children = new Map();
  for (const key of keys) {
    const parent = key.parent && known.has(key.parent) ? key.parent : "";
    if (!children.get(parent)?.push(key)) children.set(parent, [key]);
  }
  /** @type {(parent: string, depth: number, heldUp: boolean) => Entry[]} */
  const below = (parent, depth, heldUp) =>
    (children.get(parent) ?? [])
      .sort((first, second) => Number(isLive(second)) - Number(isLive(first)) || order(first, second))
      .flatMap((key) => {
        const paused = heldUp || key.paused;
        const rest = below(key.session_key, depth + 1, paused);
        const entry = { key, depth, status: paused && isLive(key) ? "paused" : key.status };
        return matches(key) || rest.length > 0 ? [entry, ...rest] : [];
      });
  return below("", 0, false);
}

/**
 * Wires the table, and gives the function that shows the keys in it.
 * @param {Session} session
 * @param {KeyActions} actions
 */
export function keyTable(session, actions) {
  const [table, search, chooseAll] = [byId("keys"), inputById("key-search"), inputById("choose-all")];
  const headings = [...table.querySelectorAll("th")].filter((heading) => heading.dataset.order);
  /** @type {Key[]} */
  let keys = [];
  /** @type {Set<number>} */
  let chosen = new Set();
  /** @type {Map<number, ReturnType<typeof keyRow>>} */
  let rows = new Map();
  let [sortedBy, direction, room] = ["name", 1, ROWS_AT_A_TIME];

  /** @param {Key} key */
  const matches = (key) => `${nameOf(key)} ${key.session_key}`.toLowerCase().includes(search.value.trim().toLowerCase());
  const choosable = () => keys.filter((key) => isLive(key) && matches(key));
  // Keys that a search has hidden are not acted on.
  const selection = () => choosable().filter((key) => chosen.has(key.id));

  /** @type {(key: Key, isChosen: boolean) => void} */
  function select(key, isChosen) {
    if (isChosen) chosen.add(key.id);
    else chosen.delete(key.id);
    draw();
  }

  function draw() {
    const entries = tree(keys, (first, second) => direction * ORDERS[sortedBy](first, second), matches);
    const selected = new Set(selection().map((key) => key.id));
    rows = new Map(
      entries.slice(0, room).map((entry) => {
        const row = rows.get(entry.key.id) ?? keyRow(entry.key, session, { ...actions, select });
        row.update(entry, selected.has(entry.key.id), matches(entry.key));
        return [entry.key.id, row];
      }),
    );
    arrange(table, [byId("key-headings"), ...Array.from(rows.values(), (row) => row.node)]);
    for (const heading of headings) {
      if (heading.dataset.order !== sortedBy) heading.removeAttribute("aria-sort");
      else heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    }
    chooseAll.checked = selected.size > 0 && selected.size === choosable().length;
    chooseAll.indeterminate = selected.size > 0 && !chooseAll.checked;
    table.hidden = entries.length === 0;
    byId("key-tools").hidden = keys.length === 0;
    byId("more-keys").hidden = entries.length <= room;
    setText(byId("chosen"), `${selected.size} selected`);
    const none = keys.length === 0 ? "No key may spend from this wallet." : "No key fits that search.";
    setText(byId("key-count"), entries.length === 0 ? none : `${rows.size} of ${plural(entries.length, "key")}`);
  }

  for (const heading of headings) {
    heading.onclick = () => {
      const order = heading.dataset.order ?? "name";
      [sortedBy, direction] = [order, order === sortedBy ? -direction : order === "used" ? -1 : 1];
      draw();
    };
  }
  for (const verb of /** @type {const} */ (["pause", "resume", "revoke"])) {
    byId(`${verb}-chosen`).onclick = () =>
      attempt(byId("key-tools"), async () => {
        if (selection().length === 0) throw new Error(`Tick the keys to ${verb} first.`);
        await actions.change(verb, selection());
        chosen.clear();
        draw();
      });
  }
  search.value = "";
  search.oninput = () => {
    room = ROWS_AT_A_TIME;
    draw();
  };
  chooseAll.onchange = () => {
    chosen = new Set(chooseAll.checked ? choosable().map((key) => key.id) : []);
    draw();
  };
  byId("more-keys").onclick = () => {
    room += ROWS_AT_A_TIME;
    draw();
    if (byId("more-keys").hidden) byId("key-count").focus();
  };

  return (/** @type {Key[]} */ currentKeys) => {
    keys = currentKeys;
    draw();
  };
}

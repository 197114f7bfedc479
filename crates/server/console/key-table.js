// The table of keys: searching, sorting, and acting on several.

import { attempt, onPress } from "./controls.js";
import { arrange, byId, inputById, plural, setText } from "./dom.js";
import { familyOf } from "./family.js";
import { keyRow } from "./key-row.js";
import { isLive, mostUsed, nameOf } from "./terms.js";

/**
 * @import { Key } from "./broker.js"
 * @import { Desk } from "./dashboard.js"
 * @import { Entry } from "./key-row.js"
 * @typedef {Record<"pause" | "resume" | "revoke", (keys: Key[]) => Promise<boolean>> & { renew: (key: Key) => Promise<void> }} KeyActions
 */

const ROWS_AT_A_TIME = 50;
// A key that may delegate can make ended keys without number.
const OLDER_AT_A_TIME = 2000;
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
  const { childrenOf } = familyOf(keys);
  /** @type {(parent: Key | undefined, depth: number, heldUpBy?: Key) => Entry[]} */
  const below = (parent, depth, heldUpBy) =>
    childrenOf(parent)
      .sort((first, second) => Number(isLive(second)) - Number(isLive(first)) || order(first, second))
      .flatMap((key) => {
        const rest = below(key, depth + 1, heldUpBy ?? (key.paused ? key : undefined));
        return matches(key) || rest.length > 0 ? [{ key, depth, heldUpBy }, ...rest] : [];
      });
  return below(undefined, 0);
}

/**
 * Wires the table, and gives the function that shows the keys in it.
 * @param {Desk} desk
 * @param {KeyActions} actions
 */
export function keyTable(desk, actions) {
  const [table, search, chooseAll] = [byId("keys"), inputById("key-search"), inputById("choose-all")];
  const headings = [...table.querySelectorAll("th")].filter((heading) => heading.dataset.order);
  /** @type {Key[]} */
  let keys = [];
  /** @type {Set<number>} */
  const chosen = new Set();
  /** @type {Map<number, ReturnType<typeof keyRow>>} */
  let rows = new Map();
  let sortedBy = "name";
  let direction = 1;
  let room = ROWS_AT_A_TIME;
  let hasSearched = false;

  /** @param {Key} key Most of an address is hidden, so only its start is searched. */
  function matches(key) {
    const wanted = search.value.trim().toLowerCase();
    return nameOf(key).toLowerCase().includes(wanted) || (wanted.startsWith("0x") && key.session_key.toLowerCase().startsWith(wanted));
  }
  const choosable = () => keys.filter((key) => isLive(key) && matches(key));
  const selection = () => keys.filter((key) => isLive(key) && chosen.has(key.id));

  /** @type {(some: Key[], isChosen: boolean) => void} */
  function select(some, isChosen) {
    for (const { id } of some) {
      if (isChosen) chosen.add(id);
      else chosen.delete(id);
    }
    draw();
  }

  function draw() {
    keys = desk.keys.known();
    const entries = tree(keys, (first, second) => direction * ORDERS[sortedBy](first, second), matches);
    rows = new Map(
      entries.slice(0, room).map((entry) => {
        const row = rows.get(entry.key.id) ?? keyRow(entry.key, desk, { ...actions, select: (key, isChosen) => select([key], isChosen) });
        row.update(entry, chosen.has(entry.key.id), matches(entry.key));
        return [entry.key.id, row];
      }),
    );
    arrange(table, [byId("key-headings"), ...Array.from(rows.values(), (row) => row.node)]);
    for (const heading of headings) {
      if (heading.dataset.order !== sortedBy) heading.removeAttribute("aria-sort");
      else heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    }
    table.hidden = entries.length === 0;
    byId("key-tools").hidden = keys.length === 0;
    byId("more-keys").hidden = entries.length <= room;
    byId("older-keys").hidden = !desk.keys.mayHaveOlder();
    const none = keys.length === 0 ? "No key may spend from this wallet. Grant one to let a bot pay." : "No key fits that search.";
    const older = desk.keys.mayHaveOlder() ? " · Older keys that have ended may be missing." : "";
    setText(byId("key-count"), (entries.length === 0 ? none : `${rows.size} of ${plural(entries.length, "key")}`) + older);
    drawSelection();
  }

  function drawSelection() {
    const selected = selection();
    const hidden = selected.filter(({ id }) => !rows.has(id)).length;
    const fitting = selected.filter(matches).length;
    chooseAll.checked = fitting > 0 && fitting === choosable().length;
    chooseAll.indeterminate = fitting > 0 && !chooseAll.checked;
    setText(byId("chosen"), `${selected.length} selected${hidden > 0 ? `, ${hidden} not shown` : ""}`);
    byId("clear-chosen").hidden = selected.length === 0;
  }

  const readOlder = () => desk.keys.readOlder(OLDER_AT_A_TIME).then(draw);

  for (const heading of headings) {
    heading.onclick = () => {
      const order = heading.dataset.order ?? "name";
      const firstDirection = order === "used" ? -1 : 1;
      direction = order === sortedBy ? -direction : firstDirection;
      sortedBy = order;
      draw();
    };
  }
  for (const verb of /** @type {const} */ (["pause", "resume", "revoke"])) {
    onPress(byId(`${verb}-chosen`), async () => {
      const selected = selection();
      if (selected.length === 0) throw new Error(`Tick the keys to ${verb} first.`);
      if (await actions[verb](selected)) select(selected, false);
    });
  }
  search.oninput = () => {
    room = ROWS_AT_A_TIME;
    draw();
    if (!hasSearched && desk.keys.mayHaveOlder()) attempt(byId("older-keys"), readOlder);
    hasSearched = search.value !== "";
  };
  chooseAll.onchange = () => select(choosable(), chooseAll.checked);
  byId("clear-chosen").onclick = () => {
    select(keys, false);
    search.focus();
  };
  byId("more-keys").onclick = () => {
    room += ROWS_AT_A_TIME;
    draw();
    if (byId("more-keys").hidden) byId("key-count").focus();
  };
  onPress(byId("older-keys"), () => readOlder().then(() => byId("key-count").focus()));
  return draw;
}

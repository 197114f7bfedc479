// The wallet's keys. Events keep them current, since reading a thousand again at each payment would stall the page.

import { PAGE_ITEMS, read } from "./broker.js";
import { isLive } from "./terms.js";

/** @import { Key, Session } from "./broker.js" */

// Windows roll and keys expire with no event, so they are also read again: sooner if that takes one call.
const REREAD_FEW_MS = 2500;
const REREAD_MANY_MS = 20_000;

/** @type {(session: Session, query: object) => Promise<Key[]>} */
const readPage = async (session, query) => (await read(session, "get_session_keys", { limit: PAGE_ITEMS, ...query })).session_keys;

/**
 * Every live key, and the ended ones among the newest.
 * @param {Session} session
 */
async function readKeys(session) {
  const keys = new Map((await readPage(session, { include_ended: true })).map((key) => [key.id, key]));
  if (keys.size < PAGE_ITEMS) return keys;
  // Pages overlap, since a key that ends between two moves the rest up.
  for (let offset = 0; ; offset += PAGE_ITEMS / 2) {
    const page = await readPage(session, { offset });
    for (const key of page) keys.set(key.id, key);
    if (page.length < PAGE_ITEMS) return keys;
  }
}

/** @param {Session} session */
export function keyStore(session) {
  /** @type {Map<number, Key>} */
  let keys = new Map();
  /** @type {Map<number, Key>} */
  let changed = new Map();
  /** Every ended key that the page has come across. @type {Map<number, Key>} */
  const ended = new Map();
  let readAt = -Infinity;
  let lookedThrough = PAGE_ITEMS;
  let hasReachedOldest = false;

  /** @param {Map<number, Key>} recent */
  const withEnded = (recent) => [...new Map([...ended, ...recent]).values()].sort((first, second) => second.id - first.id);

  async function reread() {
    changed = new Map();
    readAt = performance.now();
    const before = keys;
    keys = await readKeys(session).catch((error) => {
      readAt = -Infinity;
      throw error;
    });
    // An old key has ended unseen, so it has to be looked for again.
    if ([...before.keys()].some((id) => !keys.has(id) && !ended.has(id))) [lookedThrough, hasReachedOldest] = [PAGE_ITEMS, false];
  }

  return {
    /** @param {Key} key As an event gives it. */
    note: (key) => changed.set(key.id, key),

    /** For when events may have been missed. */
    doubt() {
      readAt = -Infinity;
    },

    /** Newest first, as last read. */
    known: () => withEnded(keys),

    /** Newest first, and read afresh whatever is stored. */
    fresh: async () => withEnded(await readKeys(session)),

    /** Newest first. One call at a time. */
    async current() {
      if (performance.now() - readAt > (keys.size < PAGE_ITEMS ? REREAD_FEW_MS : REREAD_MANY_MS)) await reread();
      for (const [id, key] of changed) keys.set(id, key);
      changed.clear();
      for (const key of keys.values()) if (!isLive(key)) ended.set(key.id, key);
      return withEnded(keys);
    },

    /** Whether the wallet may have ended keys that have not been read. */
    mayHaveOlder: () => keys.size >= PAGE_ITEMS && !hasReachedOldest,

    /** Reads on among the older keys, through `count` of them. */
    async readOlder(count = Infinity) {
      for (const end = lookedThrough + count; this.mayHaveOlder() && lookedThrough < end; ) {
        const offset = lookedThrough;
        const page = await readPage(session, { include_ended: true, offset });
        for (const key of page) if (!isLive(key)) ended.set(key.id, key);
        if (offset !== lookedThrough) continue;
        lookedThrough += page.length;
        hasReachedOldest = page.length < PAGE_ITEMS;
      }
    },
  };
}

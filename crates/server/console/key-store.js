// The wallet's keys. Events keep them current, since reading a thousand again at each payment would stall the page.

import { PAGE_ITEMS, call } from "./broker.js";

/** @import { Key } from "./broker.js" */

// Windows roll and keys expire with no event, so they are also read again: sooner if that takes one call.
const REREAD_FEW_MS = 2500;
const REREAD_MANY_MS = 20_000;

/**
 * Every live key, and the ended ones among the newest. A key that may delegate can make those without number.
 * @param {string} token
 */
async function readKeys(token) {
  /** @type {Map<number, Key>} */
  const keys = new Map();
  const newest = await call("get_session_keys", { include_ended: true, limit: PAGE_ITEMS }, token);
  for (const key of newest.session_keys) keys.set(key.id, key);
  if (keys.size < PAGE_ITEMS) return keys;
  // Pages overlap, since a key that ends between two moves the rest up.
  for (let offset = 0; ; offset += PAGE_ITEMS / 2) {
    const { session_keys } = await call("get_session_keys", { limit: PAGE_ITEMS, offset }, token);
    for (const key of session_keys) keys.set(key.id, key);
    if (session_keys.length < PAGE_ITEMS) return keys;
  }
}

/** @param {string} token */
export function keyStore(token) {
  /** @type {Map<number, Key>} */
  let keys = new Map();
  /** @type {Map<number, Key>} */
  let changed = new Map();
  let readAt = -Infinity;

  return {
    /** @param {Key} key As an event gives it. */
    note: (key) => changed.set(key.id, key),

    /** For when events may have been missed. */
    doubt() {
      readAt = -Infinity;
    },

    /** Newest first, and read afresh whatever is stored. */
    fresh: async () => [...(await readKeys(token)).values()],

    /** Newest first. One call at a time. */
    async current() {
      if (performance.now() - readAt > (keys.size < PAGE_ITEMS ? REREAD_FEW_MS : REREAD_MANY_MS)) {
        [changed, readAt] = [new Map(), performance.now()];
        keys = await readKeys(token).catch((error) => {
          readAt = -Infinity;
          throw error;
        });
      }
      for (const [id, key] of changed) keys.set(id, key);
      changed.clear();
      return [...keys.values()].sort((first, second) => second.id - first.id);
    },
  };
}

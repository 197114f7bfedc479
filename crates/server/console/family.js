// Which keys lie above and below which.

/** @import { Key } from "./broker.js" */

/** @param {Key[]} keys */
export function familyOf(keys) {
  const byAddress = new Map(keys.map((key) => [key.session_key, key]));
  /** @type {Map<Key | undefined, Key[]>} */
  const children = new Map();
  /** @param {Key} key */
  const parentOf = (key) => byAddress.get(key.parent ?? "");
  for (const key of keys) {
    if (!children.get(parentOf(key))?.push(key)) children.set(parentOf(key), [key]);
  }

  /** @param {Key} [key] With none, those that have no parent among the keys. */
  const childrenOf = (key) => children.get(key && byAddress.get(key.session_key)) ?? [];

  /** @type {(key: Key) => Key[]} Its parent first. */
  function above(key) {
    const parent = parentOf(key);
    return parent ? [parent, ...above(parent)] : [];
  }

  /** @type {(key: Key) => Key[]} */
  const below = (key) => (byAddress.has(key.session_key) ? childrenOf(key).flatMap((child) => [child, ...below(child)]) : []);

  return { childrenOf, above, below };
}

// Pausing, resuming and revoking keys. Each says beforehand what it does to the keys above and below.

import { act } from "./actions.js";
import { ask } from "./dialog.js";
import { plural } from "./dom.js";
import { familyOf } from "./family.js";
import { notify, notifyUnfinished } from "./notices.js";
import { signCall } from "./signing.js";
import { isLive, namesInWords } from "./terms.js";

/**
 * @import { Key } from "./broker.js"
 * @import { Desk } from "./dashboard.js"
 */

/** @type {(keys: Key[]) => string} */
const subject = (keys) => (keys.length === 1 ? namesInWords(keys) : plural(keys.length, "key"));

/** @type {(keys: Key[], leftOut: Key[]) => Key[]} Each once. */
const except = (keys, leftOut) => {
  const ids = new Set(leftOut.map(({ id }) => id));
  return [...new Set(keys)].filter(({ id }) => !ids.has(id));
};

/** @param {Key[]} keys */
const addresses = (keys) => ({ session_keys: keys.map((key) => key.session_key) });

/**
 * Each action says whether it is done.
 * @param {Desk} desk
 */
export function keyActions(desk) {
  /**
   * @param {{ what: string, method: string, terms: object, keys: Key[], isSo: (key: Key) => boolean, tell: (changed: string) => void }} change
   */
  function change({ what, method, terms, keys, isSo, tell }) {
    async function isMade() {
      const fresh = new Map((await desk.keys.fresh()).map((key) => [key.id, key]));
      // Only a key that has ended can be missing. The broker passes over such a key, so a pause shows only in the others.
      const found = keys.map((key) => fresh.get(key.id) ?? { ...key, status: "revoked" });
      return found.some(isSo) && found.filter(isLive).every(isSo);
    }
    const countByLooking = async () => ((await isMade().catch(() => true)) ? keys.length : 0);
    return act({
      what,
      sign: () => signCall(desk, what, method, terms),
      isMade,
      async done(result) {
        const count = result?.session_keys.length ?? (await countByLooking());
        if (count === 0) notifyUnfinished(`Nothing was changed by ${what}. Each key was so already, or has ended.`);
        else tell(keys.length === 1 ? subject(keys) : plural(count, "key"));
        desk.keys.doubt();
        desk.onChange();
      },
    });
  }

  /** @type {(keys: Key[], name: string, terms: object) => Promise<boolean>} */
  const pauseAs = (keys, name, terms) =>
    change({ what: `the pause of ${name}`, method: "pause_session_keys", terms, keys, isSo: (key) => isLive(key) && key.paused, tell: (changed) => notify(`Paused ${"all" in terms ? name : changed}.`) });

  /** @param {Key[]} chosen */
  async function resume(chosen) {
    const family = familyOf(desk.keys.known().filter(isLive));
    /** @type {(relatives: (key: Key) => Key[], of: Key[]) => Key[]} */
    const pausedAmong = (relatives, of) => except(of.flatMap(relatives), of).filter((key) => key.paused);
    /** @param {Key[]} keys */
    function stillPaused(keys) {
      const [above, below] = [pausedAmong(family.above, keys), pausedAmong(family.below, keys)];
      return [
        above.length > 0 && `The pause of ${namesInWords(above)} also holds up the keys below, so their payments will still be refused.`,
        below.length > 0 && `${namesInWords(below)} will still be refused, since each sub-key has a pause of its own.`,
      ].filter((sentence) => sentence !== false);
    }

    let keys = chosen;
    if (stillPaused(chosen).length > 0) {
      const answers = ["Resume those too", "Only what I chose"];
      const answer = await ask({ title: `Resume ${subject(chosen)}?`, body: stillPaused(chosen), answers });
      if (!answer) return false;
      if (answer === answers[0]) keys = [...chosen, ...pausedAmong(family.above, chosen), ...pausedAmong(family.below, chosen)];
    }
    const left = stillPaused(keys);
    const tell = (/** @type {string} */ changed) => (left.length > 0 ? notifyUnfinished : notify)([`Resumed ${changed}.`, ...left].join(" "));
    return change({ what: `the resumption of ${subject(keys)}`, method: "resume_session_keys", terms: addresses(keys), keys, isSo: (key) => isLive(key) && !key.paused, tell });
  }

  /** @param {Key[]} keys */
  async function revoke(keys) {
    const below = except(keys.flatMap(familyOf(desk.keys.known().filter(isLive)).below), keys);
    const withThem = below.length > 0 ? `, and ${plural(below.length, "sub-key")} below` : "";
    if (keys.length > 1 || below.length > 0) {
      const body = [`This ends ${namesInWords(keys)} for good.`, ...(below.length > 0 ? [`The sub-keys below end too: ${namesInWords(below)}.`] : [])];
      if (!(await ask({ title: `Revoke ${subject(keys)}?`, body, answers: ["Sign and revoke"] }))) return false;
    }
    const tell = () => notify(`Revoked ${subject(keys)}${withThem}.`);
    return change({ what: `the revocation of ${subject(keys)}`, method: "revoke_session_keys", terms: addresses(keys), keys, isSo: (key) => key.status === "revoked", tell });
  }

  return {
    pause: (/** @type {Key[]} */ keys) => pauseAs(keys, subject(keys), addresses(keys)),
    pauseAll: () => pauseAs(desk.keys.known().filter(isLive), "every key", { all: true }),
    resume,
    revoke,
  };
}

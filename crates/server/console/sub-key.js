// Renewing a sub-key. Only its limits and its end can change.

import { act } from "./actions.js";
import { ask } from "./dialog.js";
import { element, timeInWords } from "./dom.js";
import { familyOf } from "./family.js";
import { offerLastDay, readLastDay } from "./last-day.js";
import { areSameLimits, asAllowances, limitEditor } from "./limit-views.js";
import { notify } from "./notices.js";
import { signCall } from "./signing.js";
import { nameOf } from "./terms.js";

/**
 * @import { Key } from "./broker.js"
 * @import { Desk } from "./dashboard.js"
 */

/** @type {(desk: Desk, key: Key) => Promise<void>} */
export async function renewSubKey(desk, key) {
  const [parent] = familyOf(desk.keys.known()).above(key);
  const editor = limitEditor(desk.assets);
  const lastDay = element("input", { type: "date" });
  const follows = Object.assign(element("input", { type: "checkbox" }), { checked: key.own_expires_at !== undefined });
  editor.fill(key.allowances);
  offerLastDay(lastDay, key.own_expires_at ?? key.expires_at);
  const body = [
    `What it has spent stays counted. It never outlasts “${nameOf(parent)}”, which ends ${timeInWords(parent.expires_at)}.`,
    editor.node,
    element("label", {}, "Until the end of ", lastDay),
    element("label", { class: "check" }, follows, " Let it go on until then, if its parent is renewed in time"),
  ];
  const read = () => ({ limits: editor.read(), end: readLastDay(lastDay).getTime() });
  if (!(await ask({ title: `Renew “${nameOf(key)}”`, body, answers: ["Sign and renew"], check: read }))) return;

  const { limits, end } = read();
  const effectiveEnd = Math.min(end, Date.parse(parent.expires_at));
  const terms = { session_key: key.session_key, allowances: asAllowances(limits), expires_at: end / 1000, follows_parent: follows.checked };
  /** @param {Key} found */
  const isRenewed = (found) =>
    found.id === key.id &&
    areSameLimits(found.allowances, limits) &&
    Date.parse(found.own_expires_at ?? found.expires_at) === (follows.checked ? end : effectiveEnd);
  await act({
    what: `the renewal of “${nameOf(key)}”`,
    sign: (what) => signCall(desk, what, "renew_sub_key", terms),
    isMade: async () => (await desk.keys.fresh()).some(isRenewed),
    done() {
      notify(`Renewed “${nameOf(key)}”. It ends ${timeInWords(effectiveEnd)}${effectiveEnd < end ? ", with its parent" : ""}.`);
      desk.keys.doubt();
      desk.onChange();
    },
  });
}

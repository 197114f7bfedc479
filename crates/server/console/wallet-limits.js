// The limits on what all of the wallet's keys spend together.

import { act } from "./actions.js";
import { read } from "./broker.js";
import { onPress } from "./controls.js";
import { ask } from "./dialog.js";
import { arrange, byId, setText } from "./dom.js";
import { areSameLimits, asAllowances, limitBar, limitEditor } from "./limit-views.js";
import { notify } from "./notices.js";
import { signCall } from "./signing.js";
import { inWords, limitInWords } from "./terms.js";

/**
 * @import { Limit } from "./broker.js"
 * @import { Cap } from "./changes.js"
 * @import { Desk, Snapshot } from "./dashboard.js"
 */

/** @param {Desk} desk */
export function walletLimitsPanel(desk) {
  /** @type {ReturnType<typeof limitBar>[]} */
  const bars = [];
  /** @returns {Promise<Limit[]>} */
  const readLimits = async () => (await read(desk, "get_session_keys", { limit: 1 })).wallet_limits;

  /** @param {Cap[]} limits */
  function set(limits) {
    const isLifted = limits.length === 0;
    return act({
      what: isLifted ? "the removal of the wallet's limits" : "the wallet's new limits",
      sign: (what) => signCall(desk, what, "set_wallet_limits", isLifted ? { none: true } : { allowances: asAllowances(limits) }),
      isMade: async () => areSameLimits(await readLimits(), limits),
      done() {
        notify(isLifted ? "Removed the wallet's limits." : `All keys together may now spend ${inWords.format(limits.map(limitInWords))}.`);
        desk.onChange();
      },
    });
  }

  onPress(byId("set-limits"), async () => {
    const editor = limitEditor(desk.assets);
    editor.fill(await readLimits());
    const body = ["These replace all of the wallet's limits. They bind every key, but not what you pay or approve yourself.", editor.node];
    if (await ask({ title: "Limit all keys together", body, answers: ["Sign and set"], check: editor.read })) await set(editor.read());
  });
  onPress(byId("lift-limits"), async () => {
    const body = ["Each key will be bound only by its own limits."];
    if (await ask({ title: "Remove the wallet's limits?", body, answers: ["Sign and remove"] })) await set([]);
  });

  return (/** @type {Snapshot} */ { walletLimits }) => {
    arrange(byId("wallet-limits"), walletLimits.map((limit, index) => (bars[index] ??= limitBar())(limit, true)));
    const uncapped = desk.assets.map(({ symbol }) => symbol).filter((symbol) => !walletLimits.some(({ asset, period }) => asset === symbol && period !== "tx"));
    const gaps = uncapped.length > 0 ? `Nothing caps their total in ${inWords.format(uncapped)}.` : "";
    setText(byId("limits-gaps"), walletLimits.length === 0 ? "Each key has its own limits, and nothing caps all of them together." : gaps);
    setText(byId("set-limits"), walletLimits.length === 0 ? "Set limits" : "Change limits");
    byId("lift-limits").hidden = walletLimits.length === 0;
  };
}

// The wallet signs once, at the first roll. From then on this browser's key pays, also after a reload.

import { Refusal, connect, type Agent } from "valetkey";
import { browserKey } from "valetkey/browser";
import { createWalletClient, custom, type EIP1193Provider } from "viem";

const BROKER = "http://127.0.0.1:8000";
const ARCADE = "0x1111111111111111111111111111111111111111";
const FACES = ["⚀", "⚁", "⚂", "⚃", "⚄", "⚅"];
/** The key was never granted, or has run out. Granting it mends each of these. */
const UNGRANTED = ["invalid_signature", "session_expired", "session_replaced"];

const button = document.querySelector("#roll") as HTMLButtonElement;
const dice = document.querySelector("#dice") as HTMLOutputElement;
const news = document.querySelector("#news") as HTMLParagraphElement;

async function pay(ethereum: EIP1193Provider): Promise<Agent> {
  const transport = custom(ethereum);
  // A wallet that has been connected before answers this without asking.
  const [wallet] = await createWalletClient({ transport }).requestAddresses();
  const key = await browserKey(wallet);
  const player = broker.agent(key, { wallet });
  try {
    await player.transfer(ARCADE, "0.1", "usdc");
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (error.reason === "session_revoked") return key.forget().then(() => pay(ethereum));
    if (!UNGRANTED.includes(error.reason)) throw error;
    // An application of its own, so that the wallet's other devices keep their keys.
    const application = `dice-${key.address.slice(2, 10)}`;
    const owner = broker.agent(createWalletClient({ account: wallet, transport }));
    await owner.grant(key.address, { application, scope: "transfer", recipients: [ARCADE], allow: { usdc: "5/day" }, expiresIn: "30d" });
    await player.transfer(ARCADE, "0.1", "usdc");
  }
  return player;
}

async function roll(): Promise<string> {
  const { ethereum } = window as { ethereum?: EIP1193Provider };
  if (!ethereum) return "This game needs a browser wallet.";
  const player = await pay(ethereum);
  const faces = [0, 1].map(() => FACES[Math.floor(Math.random() * FACES.length)]);
  dice.value = faces.join(" ");
  return `${faces.every((face) => face === "⚅") ? "Double six! " : ""}You have ${await player.balance("usdc")} usdc.`;
}

news.textContent = `Looking for a broker at ${BROKER}.`;
const broker = await connect(BROKER);
news.textContent = "";
button.disabled = false;
button.onclick = async () => {
  button.disabled = true;
  news.textContent = await roll().catch((error: unknown) => (error instanceof Error ? error.message : String(error)));
  button.disabled = false;
};

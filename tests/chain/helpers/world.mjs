// A chain with a token and a vault, a relay in front of it, and brokers behind that.

import { test } from "node:test";

import { eventually } from "../../helpers/eventually.mjs";
import { startPostgres } from "../../helpers/postgres.mjs";
import { Broker } from "./broker.mjs";
import { CHAIN_ID, Chain, FIXTURES, newAccount, units } from "./chain.mjs";
import { startRelay } from "./relay.mjs";
import { VAULT } from "./vault.mjs";

export class World {
  owner = newAccount();
  vaultKey = newAccount();
  brokerKey = newAccount();

  /** It has no broker yet. */
  static async make(t, { store = "sled", cap = 10_000, token = "Token", anvil } = {}) {
    const world = Object.assign(new World(), { t, chain: await Chain.start(t, anvil) });
    const { chain, owner, vaultKey } = world;
    world.relay = await startRelay(t, chain);
    world.token = await chain.deploy(FIXTURES[token]);
    world.vault = await chain.deploy(VAULT, [owner.address, vaultKey.address, [world.token.address], [units(cap)]]);
    world.startBlock = await chain.height();
    world.databaseUrl = store === "postgres" ? await startPostgres(t) : undefined;
    await chain.finalize();
    return world;
  }

  /** The same with a broker that has caught up. `changes` are to its file. */
  static async start(t, { changes, ...options } = {}) {
    const world = await World.make(t, options);
    world.broker = await (await world.newBroker()).start(changes);
    await world.broker.reaches("ok");
    return world;
  }

  get assets() {
    return [{ symbol: "usdc", decimals: 6, token: this.token.address, chain_id: CHAIN_ID }, { symbol: "points", decimals: 0 }];
  }

  newBroker(settings = {}) {
    const chain = { id: CHAIN_ID, rpc_url: this.relay.url, vault: this.vault.address, start_block: this.startBlock, poll_ms: 100 };
    const keys = { VALETKEY_BROKER_KEY: this.brokerKey.secret, VALETKEY_VAULT_KEY: this.vaultKey.secret };
    return Broker.make(this.t, { database_url: this.databaseUrl, chain, assets: this.assets, ...settings }, keys);
  }

  deposit = async (wallet, amount, token = this.token) => {
    await token.send("mint", [wallet.address, units(amount)]);
    return token.send("transfer", [this.vault.address, units(amount)], wallet);
  };

  /** A new wallet whose deposit has been credited, so that every earlier block has been read too. */
  depositor = async (amount, broker = this.broker) => {
    const wallet = newAccount();
    await this.deposit(wallet, amount);
    await this.chain.finalize();
    await broker.credits(wallet, amount);
    await broker.reaches("ok");
    return wallet;
  };

  /** Returns once a whole poll has begun and ended, so that a test can say what has not happened. */
  polled = async () => {
    const polls = () => this.relay.calls.filter(({ params }) => params[0] === "finalized").length;
    const before = polls();
    await eventually(() => polls() >= before + 2 || Promise.reject(new Error("the broker does not poll")));
  };
}

/** `body` is given a way to start a world on that store. */
export function onEachStore(name, body) {
  for (const store of ["sled", "postgres"]) {
    test(`${name}, on ${store}`, (t) => body((options) => World.start(t, { store, ...options }), t, store));
  }
}

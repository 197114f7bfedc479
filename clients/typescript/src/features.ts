import { Refusal } from "./errors.js";
import { isObject } from "./json.js";
import { LATER_PARAMS } from "./wire.js";

interface Document {
  methods?: { name: string; params?: { name: string }[] }[];
}

const UNSUPPORTED = 1007;

/** What one broker's `rpc.discover` says. It is asked for once, when it is first needed. */
export class Features {
  #document?: Promise<unknown>;

  constructor(private readonly discover: () => Promise<unknown>) {}

  /** Refuses a call that has a param which the broker does not list, since the broker would ignore it. */
  async check(method: string, params: unknown): Promise<void> {
    const later = Object.hasOwn(LATER_PARAMS, method) ? LATER_PARAMS[method] : undefined;
    const needed = later?.filter((name) => isObject(params) && (params[name] ?? undefined) !== undefined) ?? [];
    if (needed.length === 0) return;

    this.#document ??= this.discover().catch((error: unknown) => {
      this.#document = undefined;
      throw error;
    });
    const { methods = [] } = (await this.#document) as Document;
    const listed = methods.find(({ name }) => name === method)?.params ?? [];
    const field = needed.find((wanted) => !listed.some(({ name }) => name === wanted));
    if (field === undefined) return;
    throw new Refusal(`this broker would ignore ${field} in ${method}; it needs a later release`, "unsupported", UNSUPPORTED, { field });
  }
}

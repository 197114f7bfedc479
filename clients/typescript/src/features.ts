import { Refusal } from "./errors.js";
import { isObject } from "./json.js";
import { LATER_PARAMS } from "./wire.js";

interface Described {
  name: string;
  params?: { name: string }[];
  result?: { schema?: { allOf?: { properties?: object }[] } };
}

export const UNSUPPORTED = 1007;

/** What one broker's `rpc.discover` says. It is asked for once, when it is first needed. */
export class Features {
  #document?: Promise<unknown>;

  constructor(private readonly discover: () => Promise<unknown>) {}

  /** Refuses a call that has a param which the broker does not list, since the broker would ignore it. */
  async check(method: string, params: unknown): Promise<void> {
    const later = Object.hasOwn(LATER_PARAMS, method) ? LATER_PARAMS[method] : undefined;
    const needed = later?.filter((name) => isObject(params) && (params[name] ?? undefined) !== undefined) ?? [];
    if (needed.length === 0) return;
    const listed = (await this.#describe(method))?.params ?? [];
    const field = needed.find((wanted) => !listed.some(({ name }) => name === wanted));
    if (field !== undefined) throw ignored(field, method);
  }

  /** An earlier broker would take a customer's money, and not say whether that was for this order. */
  async checkAttempts(): Promise<void> {
    const parts = (await this.#describe("transfer"))?.result?.schema?.allOf ?? [];
    if (!parts.some(({ properties = {} }) => "first" in properties)) throw ignored("attempt", "a proof");
  }

  async #describe(method: string): Promise<Described | undefined> {
    this.#document ??= this.discover().catch((error: unknown) => {
      this.#document = undefined;
      throw error;
    });
    const { methods = [] } = (await this.#document) as { methods?: Described[] };
    return methods.find(({ name }) => name === method);
  }
}

function ignored(field: string, place: string): Refusal {
  return new Refusal(`this broker would ignore ${field} in ${place}; it needs a later release`, "unsupported", UNSUPPORTED, { field });
}

// The field in which the owner chooses the last day of a key.

import { now } from "./broker.js";

const DEFAULT_MS = 30 * 86_400_000;

/**
 * Offers a month from now, or the key's present end if that is later.
 * @type {(field: HTMLInputElement, presentEnd?: string) => void}
 */
export function offerLastDay(field, presentEnd) {
  const day = new Date(Math.max(now() + DEFAULT_MS, presentEnd ? Date.parse(presentEnd) : 0));
  field.valueAsNumber = Date.UTC(day.getFullYear(), day.getMonth(), day.getDate());
}

/** @param {HTMLInputElement} field */
export function readLastDay(field) {
  const until = new Date(`${field.value}T23:59:59`);
  if (!(until.getTime() > now())) throw new Error("Choose a last day that has not passed.");
  return until;
}

// What each metric is, as the service describes it.

import { get } from "./api.js";

/** @type {Map<string, Metric>} */
export const metrics = new Map();
/** @type {Map<string, string>} */
const reasons = new Map();

export async function loadCatalogue() {
  const [listed, worded] = await Promise.all([get("v1/metrics"), get("v1/reasons")]);
  for (const metric of listed) metrics.set(metric.name, metric);
  for (const name in worded) reasons.set(name, worded[name]);
}

/** @param {string} name */
export function unitOf(name) {
  return metrics.get(name)?.unit ?? "";
}

/** @param {string | undefined} reason */
export function reasonInWords(reason = "no_signal") {
  return reasons.get(reason) ?? reason.replaceAll("_", " ");
}

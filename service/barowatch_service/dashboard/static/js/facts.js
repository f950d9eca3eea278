// The free-form values of an alert's evidence or an analysis, as lists and tables.

import { h, table } from "./dom.js";
import { moment, number, words } from "./format.js";
import { unitOf } from "./service/catalogue.js";

/** @typedef {Record<string, unknown>} Facts */

const TIMES = /^(start|end|since|time|.*_time|.*_at)$/;
const UNIT_SUFFIX = /(?<!\d) (s|ms|Hz|kPa|mmHg|percent per mmHg)$/;
const COMPARED = ["values", "current", "baseline"];

/** @param {Facts} facts */
export function showFacts(facts) {
  const entries = Object.entries(facts).filter(([, value]) => value !== null);
  const compared = COMPARED.filter((name) => isGroup(facts[name]));
  const rest = entries.filter(([name]) => compared.length < 2 || !compared.includes(name));
  const single = rest.filter(([, value]) => !isGroup(value) && !isRows(value));
  return h(
    "div",
    "fact-groups",
    compared.length > 1 && sideBySide(compared, facts),
    single.length > 0 && list(single),
    ...rest.map(([name, value]) => {
      const content = isRows(value) ? rows(value) : isGroup(value) && list(Object.entries(value));
      return content && h("div", {}, h("h4", {}, words(name)), content);
    }),
  );
}

/** @param {unknown} value @returns {value is Facts} */
function isGroup(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** @param {unknown} value @returns {value is Facts[]} */
function isRows(value) {
  return Array.isArray(value) && isGroup(value[0]);
}

/** @param {string} name */
function label(name) {
  if (unitOf(name)) return `${words(name)} (${unitOf(name)})`;
  return words(name).replace(UNIT_SUFFIX, " ($1)");
}

/** @param {string} name @param {unknown} value @returns {string} */
function text(name, value) {
  if (typeof value === "number") return TIMES.test(name) ? moment(value) : number(value);
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "string") return value.replaceAll("_", " ");
  if (Array.isArray(value)) return value.map((item) => text(name, item)).join(", ") || "none";
  if (!isGroup(value)) return "–";
  return Object.entries(value)
    .map(([key, item]) => `${key} ${text(key, item)}`)
    .join("; ");
}

/** @param {[string, unknown][]} entries */
function list(entries) {
  const pairs = entries.map(([name, value]) => [h("dt", {}, label(name)), h("dd", {}, text(name, value))]);
  return h("dl", "facts", ...pairs.flat());
}

/** @param {Facts[]} items */
function rows(items) {
  const names = Object.keys(items[0]);
  return table(
    names.map(label),
    items.map((item) => names.map((name) => text(name, item[name]))),
  );
}

/** @param {string[]} columns @param {Facts} facts */
function sideBySide(columns, facts) {
  const groups = columns.map((column) => /** @type {Facts} */ (facts[column]));
  const names = [...new Set(groups.flatMap(Object.keys))];
  return table(
    ["", ...columns.map(words)],
    names.map((name) => [label(name), ...groups.map((group) => text(name, group[name]))]),
  );
}

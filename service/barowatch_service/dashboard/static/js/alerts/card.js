// An alert: in brief, and in full with its evidence.

import { arrange, button, h, setText } from "../dom.js";
import { showFacts } from "../facts.js";
import { linkTo, moment, words } from "../format.js";
import { address, request } from "../service/api.js";

/** @import { Ward } from "../service/ward.js" */

const MARKS = { high: "!!!", medium: "!!", low: "!" }; // as on bedside monitors, after IEC 60601-1-8

/** @param {Alert} alert */
export function titleOf(alert) {
  const { signal } = alert.evidence;
  return typeof signal === "string" ? `${words(alert.kind)}: ${words(signal)}` : words(alert.kind);
}

/** @param {Alert} alert */
export function markOf(alert) {
  return MARKS[alert.priority];
}

/** @param {Alert} alert */
export function headline(alert) {
  return h(
    "span",
    `headline ${alert.priority} ${alert.state}`,
    h("span", "priority", `${markOf(alert)} ${alert.priority}`),
    h("strong", {}, titleOf(alert)),
    alert.state === "acknowledged" && h("span", { title: "Acknowledged", ariaLabel: "acknowledged" }, "✓"),
  );
}

/** A list whose cards keep their place, focus and open evidence while others come and go. */
export class AlertList {
  element = h("div", "alert-list");
  /** @type {Map<string, HTMLElement>} */
  #cards = new Map();

  /** @param {Ward} ward @param {{named: boolean, empty?: string}} options whether to name the bed */
  constructor(ward, options) {
    this.ward = ward;
    this.named = options.named;
    this.empty = options.empty ? [h("p", "empty", options.empty)] : [];
  }

  /** @param {Alert[]} alerts */
  show(alerts) {
    const known = this.#cards;
    this.#cards = new Map();
    let successor = null;
    for (const alert of alerts) {
      const old = known.get(alert.id);
      const card = old?.classList.contains(alert.state) ? old : this.#card(alert);
      if (card !== old && old?.contains(document.activeElement)) successor = card;
      this.#cards.set(alert.id, card);
    }
    arrange(this.element, alerts.length ? [...this.#cards.values()] : this.empty);
    successor?.querySelector("summary")?.focus({ preventScroll: true });
  }

  /** @param {Alert} alert */
  #card(alert) {
    const failure = h("p", { className: "failure", role: "alert" });
    // By the second click of a double click, another alert may have moved under the pointer.
    const acknowledge = (/** @type {MouseEvent} */ click) =>
      click.detail < 2 &&
      request("POST", address(`v1/alerts/${encodeURIComponent(alert.id)}/acknowledge`)).catch((error) =>
        setText(failure, `Not acknowledged: ${error.message}.`),
      );
    const evidence = h("details", {}, h("summary", {}, "Evidence"));
    evidence.addEventListener("toggle", () => evidence.append(showFacts(alert.evidence)), { once: true });
    const head = h(
      "header",
      {},
      this.named && h("a", { href: linkTo(alert.bed), className: "bed-name" }, alert.bed),
      this.named && alert.simulated && h("span", "tag simulated", "Simulated"),
      headline(alert),
      h("span", "life", life(alert)),
      alert.state === "raised" && this.ward.mayOperate && button("Acknowledge", acknowledge, "primary"),
    );
    const className = `alert ${alert.priority} ${alert.state}`;
    return h("article", className, head, h("p", {}, alert.message), evidence, failure);
  }
}

/** @param {Alert} alert */
function life(alert) {
  const steps = [
    `raised ${moment(alert.raised_at)}`,
    alert.acknowledged_at && `acknowledged by ${alert.acknowledged_by} ${moment(alert.acknowledged_at)}`,
    alert.state === "cleared" && `cleared ${moment(alert.time)}`,
  ];
  return steps.filter(Boolean).join(" · ");
}

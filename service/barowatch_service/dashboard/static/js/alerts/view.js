// The alerts of every bed.

import { h } from "../dom.js";
import { urgency } from "../service/bed.js";
import { AlertList } from "./card.js";
import { AlertHistory } from "./history.js";

/** @param {import("../service/ward.js").Ward} ward @returns {View} */
export function alertsView(ward) {
  const open = new AlertList(ward, { named: true, empty: "No open alerts are known." });
  const cleared = new AlertList(ward, { named: true, empty: "No cleared alerts." });
  const history = new AlertHistory(ward);
  return {
    element: h(
      "div",
      "alerts-view",
      h("section", {}, h("h1", {}, "Open alerts"), open.element),
      h("section", {}, h("h2", {}, "History"), cleared.element),
    ),
    paint() {
      history.update();
      open.show(ward.alerts.sort((a, b) => urgency(b) - urgency(a)));
      cleared.show(history.cleared);
    },
  };
}

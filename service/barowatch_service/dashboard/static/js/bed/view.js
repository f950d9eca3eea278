// Everything about one bed.

import { AlertList } from "../alerts/card.js";
import { AlertHistory } from "../alerts/history.js";
import { button, fill, h } from "../dom.js";
import { clockNotice, staleNotice, tags } from "../readouts.js";
import { allValues, channelList } from "./details.js";
import { evidence } from "./evidence.js";
import { Monitor } from "./monitor.js";
import { confirmDischarge, editContext } from "./stay.js";
import { Trends } from "./trends.js";

/** @import { Bed } from "../service/bed.js" */
/** @import { Ward } from "../service/ward.js" */

/** Starts afresh for a new patient or a new channel. @param {Ward} ward @param {string} name @returns {View} */
export function bedView(ward, name) {
  const element = h("div", "bed-view");
  /** @type {{bed?: Bed, channels?: number, parts: View[]} | null} */
  let shown = null;

  function close() {
    for (const part of shown?.parts ?? []) part.close?.();
  }

  return {
    element,
    close,
    paint() {
      const bed = ward.beds.get(name);
      const channels = bed?.summary.signals.length;
      if (ward.connections && (!shown || shown.bed !== bed || shown.channels !== channels)) {
        close();
        shown = { bed, channels, parts: bed ? partsOf(bed, ward) : [vacant(name)] };
        fill(element, ...shown.parts.map((part) => part.element));
      }
      for (const part of shown?.parts ?? []) part.paint();
    },
  };
}

/** @param {Bed} bed @param {Ward} ward @returns {View[]} */
function partsOf(bed, ward) {
  const history = new AlertHistory(ward, { bed: bed.name });
  const open = new AlertList(ward, { named: false });
  const cleared = new AlertList(ward, { named: false, empty: "No cleared alerts." });
  return [
    heading(bed, ward),
    { element: open.element, paint: () => open.show(bed.alerts) },
    new Monitor(bed),
    new Trends(bed, ward, () => [...bed.alerts, ...history.cleared]),
    evidence(bed),
    allValues(bed),
    channelList(bed),
    {
      element: h("section", {}, h("h2", {}, "Alert history"), cleared.element),
      paint() {
        history.update();
        cleared.show(history.cleared);
      },
    },
  ];
}

/** @param {Bed} bed @param {Ward} ward @returns {View} */
function heading(bed, ward) {
  const parts = [tags(bed), staleNotice(bed), clockNotice(bed)];
  const actions = [
    button("Context", () => editContext(bed, ward)),
    button("Discharge", () => confirmDischarge(bed, ward)),
  ];
  return {
    element: h(
      "header",
      "toolbar",
      h("h1", {}, bed.name),
      ...parts.map((part) => part.element),
      ward.mayOperate && h("span", "actions", ...actions),
    ),
    paint() {
      for (const part of parts) part.paint();
    },
  };
}

/** @param {string} name @returns {View} */
function vacant(name) {
  const text = h("p", "empty", "This bed has no patient. It appears with its next sample.");
  return { element: h("div", {}, h("h1", {}, name), text), paint() {} };
}

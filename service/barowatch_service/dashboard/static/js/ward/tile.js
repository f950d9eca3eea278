// A bed in the ward view.

import { headline } from "../alerts/card.js";
import { Sparkline } from "../charts/sparkline.js";
import { fill, h, onChange, setText } from "../dom.js";
import { linkTo, words } from "../format.js";
import { readout, staleNotice, tags } from "../readouts.js";
import { bedPath, tryGet } from "../service/api.js";
import { now } from "../service/bed.js";

/** @import { Bed } from "../service/bed.js" */

export const HISTORY_S = 7200;
const STEP_S = 60;
const QUALITY_BARS = 4;

/** The metrics that a bed's tile shows. @param {Bed} bed */
export function shownFor(bed) {
  return ["hr", "map", "brs", "rsa", ...["icp", "cbfv"].filter((metric) => bed.measures(metric))];
}

export class Tile {
  #due = 0;
  #loaded = "";

  /** @param {Bed} bed */
  constructor(bed) {
    this.bed = bed;
    this.metrics = shownFor(bed);
    this.sparklines = this.metrics.map(() => new Sparkline());
    const readouts = this.metrics.map((metric, place) =>
      readout(bed, metric, this.sparklines[place].element),
    );
    const [marks, notice, qualities] = [
      tags(bed),
      staleNotice(bed),
      ["ecg", "abp"].map((s) => quality(bed, s)),
    ];
    const alerts = h("ul", "open-alerts");
    this.parts = [marks, notice, ...readouts, ...qualities];
    this.showAlerts = onChange(() =>
      fill(alerts, ...bed.alerts.map((alert) => h("li", {}, headline(alert)))),
    );
    this.element = h(
      "article",
      { ariaLabel: bed.name },
      h(
        "header",
        {},
        h("h2", {}, h("a", { href: linkTo(bed.name), title: bed.name }, bed.name)),
        marks.element,
      ),
      notice.element,
      alerts,
      h("div", "readouts", ...readouts.map((part) => part.element)),
      h("footer", {}, ...qualities.map((part) => part.element)),
    );
  }

  paint() {
    const { alerts, stale } = this.bed;
    const className = `tile ${alerts[0]?.priority ?? ""} ${alerts[0]?.state ?? ""} ${stale ? "stale" : ""}`;
    if (this.element.className !== className) this.element.className = className;
    this.showAlerts(alerts.map((alert) => alert.id + alert.state).join());
    for (const part of this.parts) part.paint();
  }

  /** Whether its small trends are out of date. @param {number} connections */
  wantsHistory(connections) {
    return now() >= this.#due || this.#loaded !== this.#era(connections);
  }

  /** @param {number} connections */
  async loadHistory(connections) {
    [this.#due, this.#loaded] = [now() + STEP_S, this.#era(connections)];
    const end = Math.ceil(this.bed.present);
    const query = { metrics: this.metrics.join(), start: end - HISTORY_S, end, step: STEP_S };
    /** @type {Table | null} */
    const table = await tryGet(`${bedPath(this.bed.name)}/trends`, query);
    for (const [place, metric] of this.metrics.entries()) {
      if (table) this.sparklines[place].draw(table.time, table.values[metric], end - HISTORY_S, end);
    }
  }

  /** A backlog or a fast replay moves a bed's clock on faster than ours. @param {number} connections */
  #era(connections) {
    return `${connections} ${Math.floor(this.bed.present / (10 * STEP_S))}`;
  }
}

/** @param {Bed} bed @param {string} signal @returns {View} */
function quality(bed, signal) {
  const [bars, rest] = [h("span", "bars"), h("span", "bars unlit")];
  const element = h("span", { role: "img", className: "quality" }, `${words(signal)} `, bars, rest);
  return {
    element,
    paint() {
      const lit = Math.round(QUALITY_BARS * (bed.value(`${signal}_quality`) ?? 0));
      element.hidden = !bed.channels(signal).length;
      element.classList.toggle("poor", lit <= QUALITY_BARS / 2);
      element.ariaLabel = `${words(signal)} quality ${lit} of ${QUALITY_BARS}`;
      setText(bars, "●".repeat(lit));
      setText(rest, "○".repeat(QUALITY_BARS - lit));
    },
  };
}

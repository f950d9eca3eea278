// Every metric of a bed, and its channels.

import { metricName } from "../dialogs.js";
import { fill, h, onChange, setText, table } from "../dom.js";
import { number, words } from "../format.js";
import { metrics } from "../service/catalogue.js";

/** @import { Bed } from "../service/bed.js" */

/** @param {Bed} bed @returns {View} */
export function allValues(bed) {
  const measured = [...metrics.values()].filter((metric) => bed.measures(metric.name));
  const rows = measured.map((metric) => ({ metric, cell: h("dd") }));
  const groups = [...new Set(measured.map((metric) => metric.family))].map((family) => {
    const own = rows.filter(({ metric }) => metric.family === family);
    const pairs = own.flatMap(({ metric, cell }) => [h("dt", {}, metricName(metric.name)), cell]);
    return h("div", {}, h("h3", {}, words(family)), h("dl", "facts", ...pairs));
  });
  return {
    element: h("section", "all-values", h("h2", {}, "All values"), h("div", "columns", ...groups)),
    paint() {
      for (const { metric, cell } of rows) {
        const value = bed.value(metric.name);
        cell.classList.toggle("withheld", value === null);
        setText(cell, value === null ? bed.why(metric.name) : `${number(value)} ${metric.unit}`);
      }
    },
  };
}

/** @param {Bed} bed @returns {View} */
export function channelList(bed) {
  const box = h("div");
  const rows = () =>
    bed.summary.signals.map(({ signal, label, rate, quality, gaps }) => {
      return [
        words(signal),
        label,
        rate === null ? "" : `${rate} Hz`,
        number(bed.stale ? null : quality),
        String(gaps),
      ];
    });
  const redraw = onChange(() => fill(box, table(["Signal", "Label", "Rate", "Quality", "Gaps"], rows())));
  return { element: h("section", {}, h("h2", {}, "Channels"), box), paint: () => redraw(rows().join()) };
}

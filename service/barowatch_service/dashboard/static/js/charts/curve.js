// One curve of an analysis, drawn from its own description.

import { h } from "../dom.js";
import { moment, number, words } from "../format.js";
import { atLeast, axis, colour, line, plot, shade, timeAxis, valueAxis } from "./plot.js";

/** @import uPlot from "../../vendor/uPlot.esm.js" */

const LIMITS = ["lower", "upper"];
const PALETTE = ["brs", "resp", "rsa", "hr", "quiet"];
const SIGNAL_COLOURS = new Map(Object.entries({ ICP: "icp", CPP: "abp", ABP: "abp", CBFV: "cbfv" }));
const LOGARITHMIC = 3; // uPlot's name for that distribution

/** @param {Curve} curve */
export function curveFigure(curve) {
  const box = h("div");
  const element = h(
    "figure",
    curve.x_is_time ? "curve" : "curve narrow",
    h("figcaption", { title: curve.title }, curve.title),
    box,
  );
  const [logX, logY] = [curve.scale === "loglog", curve.scale !== "linear"];
  const kept = curve.x.flatMap((x, index) => (logX && x <= 0 ? [] : index));
  const columns = Object.values(curve.series).map((values) =>
    kept.map((index) => (logY && !(Number(values[index]) > 0) ? null : values[index])),
  );
  /** @type {uPlot.Series} */
  const along = { label: " ", value: (_, x) => (x === null ? "" : curve.x_is_time ? moment(x) : number(x)) };
  /** @type {Omit<uPlot.Options, "width">} */
  const options = {
    height: 220,
    cursor: { y: false, drag: { x: false } },
    scales: {
      x: { time: curve.x_is_time, ...(logX && { distr: LOGARITHMIC, range: (_, min, max) => [min, max] }) },
      y: logY ? { distr: LOGARITHMIC } : { range: atLeast([]) },
    },
    axes: [
      curve.x_is_time ? timeAxis() : axis({ label: curve.x_label, size: 28, grid: { show: false } }),
      valueAxis({ label: curve.y_label, ...(logY && { grid: { show: false } }) }),
    ],
    series: [along, ...Object.keys(curve.series).map((name, place) => series(name, place, curve))],
    hooks: {
      drawAxes: [
        (chart) => {
          for (const [from, to] of curve.shaded) shade(chart, from, to, `${colour("text")}1c`);
        },
      ],
    },
  };
  return { element, chart: plot(box, options, [kept.map((index) => curve.x[index]), ...columns]) };
}

/** @param {string} name @param {number} place @param {Curve} curve */
function series(name, place, curve) {
  if (LIMITS.includes(name)) return line(`${name} limit`, colour("quiet"), { width: 1, dash: [4, 4] });
  const stroke = colour(
    name === "baseline" ? "text" : (SIGNAL_COLOURS.get(name) ?? PALETTE[place % PALETTE.length]),
  );
  const points = { show: true, size: 5, fill: stroke };
  if (curve.style === "points") return line(words(name), stroke, { paths: () => null, points });
  return line(words(name), stroke, {
    dash: name === "baseline" ? [6, 3] : undefined,
    points: { ...points, show: curve.x.length < 20 },
  });
}

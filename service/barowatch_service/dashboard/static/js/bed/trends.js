// A bed's trends on one time axis.

import { button, fill, h, select, setText } from "../dom.js";
import { duration, moment, words } from "../format.js";
import { address, bedPath, request } from "../service/api.js";
import { now } from "../service/bed.js";
import { metrics } from "../service/catalogue.js";
import { TrendChart } from "./trend-chart.js";

/** @import { Bed } from "../service/bed.js" */

const [MINUTE, HOUR, DAY] = [60, 3600, 86400];
const SPANS_S = [5 * MINUTE, 30 * MINUTE, 3 * HOUR, 12 * HOUR, 3 * DAY, 14 * DAY];
const OPENING_SPANS_S = SPANS_S.slice(0, 3);
const STEPS_S = [1, 2, 5, 10, 30, MINUTE, 2 * MINUTE, 5 * MINUTE, 10 * MINUTE, 30 * MINUTE];
const POINTS = 1200;
const EXPORT_SECONDS_UP_TO_S = 6 * HOUR;

/** @type {import("./trend-chart.js").Panel[]} */
const PANELS = [
  { lines: { hr: "hr" }, usual: [60, 100] },
  { lines: { sbp: "abp", map: "text", dbp: "abp" } },
  { lines: { brs: "brs" }, band: ["brs_high", "brs_low"], usual: [0, 5] },
  { lines: { rsa: "rsa" }, band: ["rsa_high", "rsa_low"], usual: [0, 5] },
  { lines: { icp: "icp", cpp: "abp", cpp_opt: "text" }, usual: [0, 40] },
  { lines: { prx: "icp" }, usual: [-0.8, 0.8] },
  { lines: { cbfv: "cbfv" }, usual: [0] },
  { lines: { mx: "cbfv" }, usual: [-0.8, 0.8] },
];

export class Trends {
  /** Null until the user chooses one. @type {Value} */
  #chosen = null;
  /** Null while it follows the present. @type {Value} */
  #end = null;
  /** @type {TrendChart[]} */
  #charts = [];
  #stack = h("div");
  #caption = h("span", "count");
  #pointer = h("span", "pointer");
  #loaded = { key: "", at: 0, time: 0, busy: false };

  /** @param {Bed} bed @param {import("../service/ward.js").Ward} ward @param {() => Alert[]} alerts */
  constructor(bed, ward, alerts) {
    this.bed = bed;
    this.ward = ward;
    this.alerts = alerts;
    for (const panel of PANELS) if (bed.measures(Object.keys(panel.lines)[0])) this.#add(panel);
    this.spanButtons = SPANS_S.map((span) => button(duration(span), () => this.#look(span, null)));
    this.element = h(
      "section",
      "trends",
      this.#toolbar(),
      h("p", "toolbar", this.#caption, this.#pointer),
      this.#stack,
    );
  }

  paint() {
    const key = [this.#span, this.#end, this.#charts.length, this.ward.connections].join();
    const { at, time, busy } = this.#loaded;
    const movedOn = Math.abs(this.bed.present - time) >= this.#step && now() - at >= 1;
    const due = key !== this.#loaded.key || ((this.#end === null || this.#end > time) && movedOn);
    if (due && !busy && !this.ward.outage) this.#load(key);
  }

  close() {
    for (const { chart } of this.#charts) chart.destroy();
  }

  get #span() {
    return this.#chosen ?? this.bed.fitting(OPENING_SPANS_S);
  }

  get #step() {
    return STEPS_S.find((step) => this.#span / step <= POINTS) ?? HOUR;
  }

  get #range() {
    const end = Math.ceil(this.#end ?? this.bed.present);
    return { start: Math.floor(end - this.#span), end };
  }

  #toolbar() {
    /** @param {string} text @param {string} title @param {number} scale @param {number} shift */
    const move = (text, title, scale, shift) => {
      const onclick = () =>
        this.#look(this.#span * scale, shift || this.#end ? this.#range.end + shift * this.#span : null);
      return h("button", { type: "button", title, ariaLabel: title, onclick }, text);
    };
    const available = [...metrics.keys()].filter((name) => this.bed.measures(name));
    const more = select("Add a trend", {
      "": "Add a trend",
      ...Object.fromEntries(available.map((n) => [n, words(n)])),
    });
    more.onchange = () => {
      this.#add({ lines: { [more.value]: "text" } });
      more.value = "";
    };
    return h(
      "div",
      "toolbar",
      h("h2", {}, "Trends"),
      h("span", "joined", ...this.spanButtons),
      h(
        "span",
        "joined",
        move("←", "Earlier", 1, -0.5),
        move("−", "Zoom out", 2, 0),
        move("+", "Zoom in", 0.5, 0),
        move("→", "Later", 1, 0.5),
      ),
      more,
      button("Export CSV", () =>
        this.#export().catch((error) => setText(this.#pointer, `Not exported: ${error.message}.`)),
      ),
    );
  }

  /** @param {import("./trend-chart.js").Panel} panel */
  #add(panel) {
    /** @type {import("./trend-chart.js").Shared} */
    const shared = {
      alerts: this.alerts,
      zoom: (start, end) => this.#look(end - start, end),
      point: (time) => setText(this.#pointer, time === null ? "" : `At ${moment(time)}`),
    };
    const chart = new TrendChart(panel, shared, this.#charts.length === 0);
    this.#charts.push(chart);
    this.#stack.append(chart.element);
  }

  /** @param {number} span @param {Value} end */
  #look(span, end) {
    this.#chosen = Math.min(Math.max(span, MINUTE), Math.max(...SPANS_S));
    this.#end = end !== null && end < this.bed.present ? end : null;
  }

  /** @param {string} key */
  async #load(key) {
    const [{ start, end }, step, charts] = [this.#range, this.#step, [...this.#charts]];
    this.#loaded = { key, at: now(), time: this.bed.present, busy: true };
    for (const [place, element] of this.spanButtons.entries()) {
      element.ariaPressed = String(this.#end === null && SPANS_S[place] === this.#span);
    }
    const names = [...new Set(charts.flatMap((chart) => chart.metrics))];
    const table = await this.bed.history(names, { start, end, step });
    this.#loaded.busy = false;
    if (!table) return fill(this.#caption, "The trends could not be loaded.");
    const broken = withGaps(table, 1.5 * Math.max(step, MINUTE));
    for (const chart of charts) chart.show(broken, start, end);
    const present = this.bed.elsewhen ? moment(end) : "now";
    const until = this.#end === null ? present : h("strong", {}, `${moment(end)}, not the present`);
    fill(this.#caption, `${moment(start)} to `, until, ". Drag to zoom.");
  }

  async #export() {
    const step = this.#span <= EXPORT_SECONDS_UP_TO_S ? 1 : MINUTE;
    const url = address(`${bedPath(this.bed.name)}/trends`, { ...this.#range, step, format: "csv" });
    const href = URL.createObjectURL(await (await request("GET", url)).blob());
    h("a", { href, download: `${this.bed.name}-trends.csv` }).click();
    URL.revokeObjectURL(href);
  }
}

/** Puts an empty row where rows are missing, so that no line is drawn across. @param {Table} table @param {number} longest */
function withGaps({ time, values }, longest) {
  const before = (/** @type {number} */ row) => time[row + 1] - time[row] > longest;
  const columns = Object.entries(values).map(([name, column]) => [
    name,
    column.flatMap((value, row) => (before(row) ? [value, null] : [value])),
  ]);
  return {
    time: time.flatMap((at, row) => (before(row) ? [at, at + 1] : at)),
    values: Object.fromEntries(columns),
  };
}

// One patient's stay, as far as the page knows it.

import { metrics, reasonInWords } from "./catalogue.js";

const MIN_PATIENCE_S = 4;
const LONGEST_CADENCE_S = 7; // gateways send blocks of up to 6 s
const BURST_S = 0.3; // trends closer together than this came of one block
const RANKS = { high: 3, medium: 2, low: 1 };

export const now = () => performance.now() / 1000;

/** Higher is more urgent; at each priority, what nobody has seen comes first. @param {Alert} alert */
export function urgency(alert) {
  return 2 * RANKS[alert.priority] + Number(alert.state === "raised");
}

export class Bed {
  /** @type {Map<string, Alert>} */
  #open = new Map();
  #heard;
  #pauses = [1, 1, 1];

  /** @param {BedSummary} summary @param {{outage: string | null}} link */
  constructor(summary, link) {
    this.name = summary.bed;
    this.link = link;
    this.summary = summary;
    /** @type {Trend} */
    this.trend = summary;
    this.#heard = now() - summary.silent_s - summary.delay_s;
    this.describe(summary);
  }

  /** @param {BedSummary} summary */
  describe(summary) {
    this.summary = summary;
    this.#open = new Map(summary.alerts.map((alert) => [alert.id, alert]));
    if ((summary.time ?? 0) > (this.trend.time ?? 0)) {
      this.trend = summary;
      this.#heard = Math.max(this.#heard, now() - summary.silent_s - summary.delay_s);
    }
  }

  /** @param {Trend} trend */
  hear(trend) {
    if (this.age > BURST_S) this.#pauses = [...this.#pauses.slice(1), Math.min(this.age, LONGEST_CADENCE_S)];
    this.trend = trend;
    this.#heard = now();
  }

  /** @param {Alert} alert */
  note(alert) {
    if (alert.state === "cleared") this.#open.delete(alert.id);
    else if (alert.stay === this.summary.stay) this.#open.set(alert.id, alert);
  }

  /** The open ones, the most urgent first. */
  get alerts() {
    return [...this.#open.values()].sort((a, b) => urgency(b) - urgency(a) || b.raised_at - a.raised_at);
  }

  /** Seconds since its last trend arrived. */
  get age() {
    return now() - this.#heard;
  }

  /** The present, on the clock of its samples, which for a replay is not ours. */
  get present() {
    return (this.trend.time ?? Date.now() / 1000) + (this.stale ? this.age : 0);
  }

  get stale() {
    const cadence = this.#pauses.toSorted((a, b) => a - b)[1];
    const overdue = this.age > Math.max(MIN_PATIENCE_S, 1.5 * cadence + 1);
    return overdue || this.delayed || this.link.outage !== null;
  }

  get delayed() {
    return this.summary.stale && this.summary.delay_s > this.summary.silent_s;
  }

  /** Never an old one. @param {string} metric */
  value(metric) {
    return this.stale ? null : (this.trend.values[metric] ?? null);
  }

  /** Why it has no value. @param {string} metric */
  why(metric) {
    return this.stale ? "no data" : reasonInWords(this.trend.withheld[metric]);
  }

  /** @param {string} signal */
  channels(signal) {
    return this.summary.signals.filter((channel) => channel.signal === signal);
  }

  /** Whether it has the signals that a metric needs. @param {string} metric */
  measures(metric) {
    const needs = metrics.get(metric)?.signals ?? [];
    return needs.every((need) => need.split("|").some((signal) => this.channels(signal).length));
  }
}

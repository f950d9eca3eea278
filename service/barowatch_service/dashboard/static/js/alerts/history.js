// The cleared alerts of a ward or a bed, asked for again whenever there may be more.

import { onChange } from "../dom.js";
import { tryGet } from "../service/api.js";
import { now } from "../service/bed.js";

/** @import { Ward } from "../service/ward.js" */

const NEWEST = 200;
const MIN_PERIOD_S = 1;

export class AlertHistory {
  /** @type {Alert[]} */
  cleared = [];
  #due = 0;

  /** @param {Ward} ward @param {Record<string, string>} query */
  constructor(ward, query = {}) {
    this.ward = ward;
    this.load = onChange(async () => {
      this.#due = now() + MIN_PERIOD_S;
      const found = await tryGet("v1/alerts", { ...query, state: "cleared", limit: NEWEST });
      if (found) this.cleared = found;
    });
  }

  update() {
    if (now() >= this.#due && !this.ward.outage)
      this.load(`${this.ward.connections} ${this.ward.alertChanges}`);
  }
}

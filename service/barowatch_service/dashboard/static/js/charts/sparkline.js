// A small trend with no axes. A ward has hundreds, so each is one SVG path.

const SVG = "http://www.w3.org/2000/svg";
const MIN_SPREAD = 0.4; // of the largest value: a steady patient draws a steady line

export class Sparkline {
  element = document.createElementNS(SVG, "svg");
  #path = document.createElementNS(SVG, "path");

  constructor() {
    const attributes = { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" };
    for (const [name, value] of Object.entries(attributes)) this.element.setAttribute(name, value);
    this.element.append(this.#path);
  }

  /** @param {number[]} time @param {Value[]} values @param {number} start @param {number} end */
  draw(time, values, start, end) {
    const known = values.filter((value) => value !== null);
    const [low, high] = [Math.min(...known), Math.max(...known)];
    const spread = Math.max(high - low, MIN_SPREAD * Math.abs(high)) || 1;
    const steps = values.map((value, index) => {
      if (value === null) return "";
      const x = (100 * (time[index] - start)) / (end - start);
      const point = `${x.toFixed(1)} ${(50 - (90 * (value - (low + high) / 2)) / spread).toFixed(1)}`;
      return (values[index - 1] ?? null) === null ? `M${point}h0` : `L${point}`;
    });
    this.#path.setAttribute("d", steps.join(""));
  }
}

// Modal dialogs. The browser keeps the focus inside one, and closes it on Escape.

import { button, h, setText } from "./dom.js";
import { words } from "./format.js";
import { metrics } from "./service/catalogue.js";

/**
 * With an action, it closes once that has succeeded, and otherwise shows why not.
 * @param {string} title
 * @param {Node[]} content
 * @param {{words: string, run(): Promise<unknown>, dangerous?: boolean}} [action]
 */
export function openDialog(title, content, action) {
  const failure = h("p", { className: "failure", role: "alert" });
  const cancel = button(action ? "Cancel" : "Close", () => dialog.close());
  const submit = action && h("button", action.dangerous ? "dangerous" : "primary", action.words);
  const form = h("form", {}, h("h2", {}, title), ...content, failure, h("div", "buttons", cancel, submit));
  const dialog = h("dialog", { ariaLabel: title, onclose: () => dialog.remove() }, form);
  form.onsubmit = (event) => {
    event.preventDefault();
    action?.run().then(
      () => dialog.close(),
      (error) => setText(failure, `Not done: ${error.message}.`),
    );
  };
  document.body.append(dialog);
  dialog.showModal();
}

/** @param {string} name */
function explain(name) {
  const metric = metrics.get(name);
  if (!metric) return;
  const facts = {
    Unit: metric.unit || "none",
    Method: metric.method,
    Window: metric.window,
    Needs: metric.signals.map((need) => need.split("|").map(words).join(" or ")).join(", and "),
  };
  const rows = Object.entries(facts).flatMap(([term, fact]) => [h("dt", {}, term), h("dd", {}, fact)]);
  openDialog(words(name), [h("p", {}, metric.meaning), h("dl", "facts", ...rows)]);
}

/** A metric's name, which explains itself when pressed. @param {string} name */
export function metricName(name, label = words(name)) {
  const element = button(label, () => explain(name), "explains");
  element.title = metrics.get(name)?.meaning ?? "";
  return element;
}

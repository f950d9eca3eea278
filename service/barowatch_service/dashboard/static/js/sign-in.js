// Finding out who is here, by asking for a token where the service wants one.

import { fill, h } from "./dom.js";
import { get, Refusal, token } from "./service/api.js";
import { loadCatalogue } from "./service/catalogue.js";

const RETRY_MS = 2000;

/** Resolves once the service has answered a caller who may read. @param {HTMLElement} main @returns {Promise<Caller>} */
export async function signIn(main) {
  for (;;) {
    try {
      const caller = await get("v1/me");
      await loadCatalogue();
      return caller;
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (error.status === 401 || error.status === 403) {
        const refused = token.get() ? `Not signed in: ${error.message}.` : "";
        token.forget();
        token.set(await askForToken(main, refused));
      } else {
        fill(main, h("p", "empty", `Waiting: ${error.message}.`));
        await new Promise((resume) => setTimeout(resume, RETRY_MS));
      }
    }
  }
}

/** @param {HTMLElement} main @param {string} refused @returns {Promise<string>} */
function askForToken(main, refused) {
  const field = h("input", {
    type: "password",
    required: true,
    pattern: "\\s*[\\w\\-]+\\s*",
    autocomplete: "off",
  });
  const form = h(
    "form",
    "sign-in",
    h("h1", {}, "Sign in"),
    h("label", "field", "Access token", field),
    h("p", { className: "failure", role: "alert" }, refused),
    h("button", "primary", "Sign in"),
  );
  fill(main, form);
  field.focus();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      resolve(field.value.trim());
    };
  });
}

// Changing what is known about a stay, and ending it.

import { openDialog } from "../dialogs.js";
import { h, select } from "../dom.js";
import { address, bedPath, request } from "../service/api.js";

/** @import { Bed } from "../service/bed.js" */
/** @import { Ward } from "../service/ward.js" */

/** @param {Bed} bed @param {Ward} ward */
export function editContext(bed, ward) {
  const before = bed.summary.context;
  const population = select(
    "Population",
    { adult: "Adult", child: "Child", neonate: "Neonate" },
    before.population,
  );
  const modes = { none: "None", controlled: "Controlled", assisted: "Assisted" };
  const ventilation = select("Ventilation", modes, before.ventilation);
  const [coma, paced] = [before.coma, before.paced].map((checked) =>
    h("input", { type: "checkbox", checked }),
  );
  const pco2 = h("input", {
    type: "number",
    min: "0.1",
    max: "30",
    step: "any",
    value: `${before.pco2 ?? ""}`,
  });
  // Another id would start a new stay, which is too much for a slip of the keyboard.
  const patient = h("input", {
    value: before.patient ?? "",
    maxLength: 128,
    disabled: before.patient !== null,
  });
  const fields = {
    "Patient id (never a name)": patient,
    Population: population,
    Ventilation: ventilation,
    Coma: coma,
    Paced: paced,
    "pCO₂ (kPa)": pco2,
  };

  async function run() {
    /** @type {PatientContext} */
    const after = {
      patient: patient.disabled ? before.patient : patient.value.trim() || null,
      population: population.value,
      ventilation: ventilation.value,
      coma: coma.checked,
      paced: paced.checked,
      pco2: pco2.value ? pco2.valueAsNumber : null,
    };
    const changes = Object.entries(after).filter(([key, value]) => value !== Reflect.get(before, key));
    await forThisStay(bed, ward, "PUT", "context", Object.fromEntries(changes));
  }

  const labels = Object.entries(fields).map(([text, field]) => h("label", "field", text, field));
  openDialog(`Context of ${bed.name}`, labels, { words: "Save", run });
}

/** @param {Bed} bed @param {Ward} ward */
export function confirmDischarge(bed, ward) {
  const warning =
    "This ends the stay. Its alerts are cleared, and its trends and baselines are deleted for good.";
  openDialog(`Discharge ${bed.name}?`, [h("p", {}, warning)], {
    words: "Discharge",
    dangerous: true,
    async run() {
      await forThisStay(bed, ward, "POST", "discharge");
      location.hash = "#/";
    },
  });
}

/** @param {Bed} bed @param {Ward} ward @param {string} method @param {string} route @param {unknown} [body] */
async function forThisStay(bed, ward, method, route, body) {
  if (ward.beds.get(bed.name) !== bed) throw new Error("this stay has ended in the meantime");
  await request(method, address(`${bedPath(bed.name)}/${route}`), body);
  await ward.refresh();
}

// An optional sound for unacknowledged alerts and for an outage. Browsers allow it only after a click.

import { setText } from "../dom.js";
import { now } from "../service/bed.js";

/** Priority is told by the number of beeps, their pitch and how soon they come again. */
const CALLS = {
  high: { beeps: 5, hertz: 880, everyS: 8 },
  medium: { beeps: 3, hertz: 660, everyS: 20 },
  low: { beeps: 1, hertz: 520, everyS: 120 },
};
const BEEP_S = 0.2;

/** @param {HTMLElement} toggle @returns {(priorities: Priority[]) => void} to be called often */
export function sound(toggle) {
  /** @type {AudioContext | null} */
  let audio = null;
  let last = { at: -Infinity, beeps: 0 };

  toggle.onclick = () => {
    audio?.close();
    audio = audio ? null : new AudioContext();
    last = { at: -Infinity, beeps: 0 };
    setText(toggle, audio ? "Sound on" : "Sound off");
    toggle.classList.toggle("primary", audio !== null);
    if (audio) beep(audio, CALLS.low.hertz, 0);
  };

  return (priorities) => {
    const call = Object.entries(CALLS).find(([name]) => priorities.some((given) => given === name))?.[1];
    if (!call) last.beeps = 0;
    if (!audio || !call || (call.beeps <= last.beeps && now() < last.at + call.everyS)) return;
    last = { at: now(), beeps: call.beeps };
    for (let count = 1; count <= call.beeps; count++) beep(audio, call.hertz, count * 1.3 * BEEP_S);
  };
}

/** @param {AudioContext} audio @param {number} frequency @param {number} delay */
function beep(audio, frequency, delay) {
  const start = audio.currentTime + delay;
  const [tone, volume] = [new OscillatorNode(audio, { frequency }), new GainNode(audio, { gain: 0 })];
  volume.gain.setTargetAtTime(0.3, start, 0.01).setTargetAtTime(0, start + 0.7 * BEEP_S, 0.01);
  tone.connect(volume).connect(audio.destination);
  tone.start(start);
  tone.stop(start + BEEP_S);
}

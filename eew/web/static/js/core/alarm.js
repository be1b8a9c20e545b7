// Sound, vibration and a system notice. The tones are synthesised, so there is no file to fetch.

import { preferences } from "./memory.js";

const PATTERNS = {
  strong: { tones: [880, 660, 880, 660], length: 0.22, volume: 0.5, wave: "square", repeat: 1.2 },
  light: { tones: [784, 988], length: 0.2, volume: 0.4, wave: "triangle", repeat: 2.5 },
  // Unlike either, so that a drill is known by ear too.
  exercise: { tones: [523, 659, 784], length: 0.25, volume: 0.25, wave: "sine", repeat: 5 },
  cancelled: { tones: [659, 523], length: 0.35, volume: 0.25, wave: "sine", repeat: Infinity },
};
const LONGEST_AFTER_ARRIVAL_S = 10;

let audio;
let last = { key: null, at: 0 };

export const soundWanted = () => preferences.get("sound") !== false;

/** Browsers keep a page silent until it has been touched, so wanting sound is not yet having it. */
export const soundOn = () => soundWanted() && audio?.state === "running";

export function wake() {
  if (!soundWanted() || !window.AudioContext) return undefined;
  audio ??= new AudioContext();
  return audio.resume();
}

export async function switchSound(on) {
  preferences.set("sound", on);
  if (!on) return;
  if (window.Notification?.permission === "default") Notification.requestPermission();
  await wake();
  play({ tones: [880], length: 0.12, volume: 0.2, wave: "sine" });
}

/** Call it often, with the outlook that leads the live scene. */
export function sound(outlook, now, text) {
  const kind = kindOf(outlook);
  if (!kind) return;
  const key = `${outlook.quake.id} ${kind}`;
  const stillDue = now < outlook.here.arrives + LONGEST_AFTER_ARRIVAL_S;
  if (key === last.key && !(stillDue && now - last.at >= PATTERNS[kind].repeat)) return;
  if (key !== last.key && document.hidden) notify(text, outlook.quake.id);
  last = { key, at: now, id: outlook.quake.id };
  play(PATTERNS[kind]);
  if (kind === "strong" && soundOn()) navigator.vibrate?.([400, 150, 400]);
}

function kindOf(outlook) {
  if (outlook?.phase === "cancelled") return last.id === outlook.quake.id ? "cancelled" : null;
  if (!outlook?.alarming) return null;
  if (outlook.exercise) return "exercise";
  return outlook.strong ? "strong" : "light";
}

function play({ tones, length, volume, wave }) {
  if (!soundOn()) return;
  tones.forEach((frequency, i) => {
    const start = audio.currentTime + i * length;
    const [tone, gain] = [new OscillatorNode(audio, { frequency, type: wave }), new GainNode(audio, { gain: 0 })];
    gain.gain.setValueAtTime(0, start).linearRampToValueAtTime(volume, start + 0.015);
    gain.gain.linearRampToValueAtTime(0, start + length);
    tone.connect(gain).connect(audio.destination);
    tone.start(start);
    tone.stop(start + length);
  });
}

async function notify(text, tag) {
  if (window.Notification?.permission !== "granted") return;
  const worker = await navigator.serviceWorker?.getRegistration();
  worker?.showNotification(text, { tag, renotify: true, icon: "static/icons/icon-192.png" });
}

// What each earthquake means for one place at one moment, and which of them matters most there.

const UNKNOWN_RANKS_AS_MMI = 4.5;
const CANCELLED_SHOWN_S = 90;
const PASSED_SHOWN_S = 180;
const MINOR_SHOWN_S = 20;

/**
 * Outlooks, the most pressing first. A phase is one of:
 * coming and shaking (a warning, the only two that are `alarming`), cancelled, passed, covered (a lesser aftershock
 * of one that this place was warned of) and minor (too weak or too far to be felt here).
 */
export function outlooks(scene, placeName) {
  const now = scene.now();
  const found = [...scene.quakes.values()].map((quake) => outlook(scene, quake, quake.places.get(placeName), now));
  return found.filter(Boolean).sort((a, b) => compare(rank(b), rank(a)));
}

function outlook(scene, quake, here, now) {
  const phase = here && phaseOf(scene, quake, here, now);
  if (!phase) return null;
  return {
    quake,
    here,
    phase,
    alarming: phase === "coming" || phase === "shaking",
    strong: here.strong,
    exercise: quake.status !== "actual",
    blindZone: here.arrives <= quake.first_issued_at,
    secondsLeft: secondsLeft(here, now),
  };
}

/** Rounded down: a countdown must never promise time that is not there. */
export const secondsLeft = (here, now) => Math.max(0, Math.floor(here.arrives - now));

export function isCovered(scene, here) {
  return Boolean(here.coveredBy) && scene.quakes.get(here.coveredBy)?.state !== "cancelled";
}

function phaseOf(scene, quake, here, now) {
  if (quake.state === "cancelled") {
    return now - quake.issued_at < (here.felt ? CANCELLED_SHOWN_S : MINOR_SHOWN_S) ? "cancelled" : null;
  }
  if (!here.felt) return now < Math.max(here.arrives, quake.first_issued_at) + MINOR_SHOWN_S ? "minor" : null;
  if (isCovered(scene, here)) return now < here.ends ? "covered" : null;
  if (now < here.arrives) return "coming";
  if (now < here.ends) return "shaking";
  return now < here.ends + PASSED_SHOWN_S ? "passed" : null;
}

function rank({ quake, here, phase, alarming, exercise }) {
  const weight = alarming ? 4 : { cancelled: here.felt ? 3 : 0, covered: 2, passed: 1, minor: 0 }[phase];
  // Nothing that an exercise says may hide a real warning, or its cancellation.
  return [weight >= 3 && !exercise, weight, !exercise, here.mmi ?? UNKNOWN_RANKS_AS_MMI, quake.origin_time];
}

function compare(a, b) {
  return a.map((value, i) => value - b[i]).find(Boolean) ?? 0;
}

/** How far a wave has come, from the table that each revision carries. */
export function frontKm(quake, wave, time) {
  const { distance_km: km, [`${wave}_s`]: seconds } = quake.fronts;
  const age = time - quake.origin_time;
  const next = seconds.findIndex((s) => s > age);
  if (next <= 0) return next === 0 ? 0 : km.at(-1);
  return km[next - 1] + ((km[next] - km[next - 1]) * (age - seconds[next - 1])) / (seconds[next] - seconds[next - 1]);
}

// What is known of the network and its earthquakes. The live link fills one scene, and a replay fills another.

const FORGOTTEN_AFTER_S = 900;
const FELT_MMI = 3;
const STRONG_MMI = 4.5;
const STICKS_MMI = 0.5;

/**
 * One place's forecast. It warns as a recipient with the default chance is warned: on `mmi_cautious`, not the median.
 * A size that is unknown may be large, and is treated so. A threshold once reached sticks a little, and a warning
 * once given is not later covered, so that the card does not flicker between revisions.
 */
function forecast(columns, i, before) {
  const { mmi, mmi_low = mmi, mmi_high = mmi, mmi_cautious = mmi } = columns;
  const { distance_km, s_arrival, shaking_ends, covered_by } = columns;
  const reaches = (threshold, did) => mmi[i] === null || mmi_cautious[i] >= threshold - (did ? STICKS_MMI : 0);
  return {
    mmi: mmi[i],
    low: mmi_low[i],
    high: mmi_high[i],
    km: distance_km[i],
    arrives: s_arrival[i],
    ends: shaking_ends[i],
    felt: reaches(FELT_MMI, before?.felt),
    strong: reaches(STRONG_MMI, before?.strong),
    coveredBy: before?.felt && !before.coveredBy ? null : covered_by[i],
  };
}

export class Scene {
  stations = [];
  targets = [];
  quakes = new Map();
  second = null;
  /** "connecting", "up" or "lost". */
  link = "connecting";
  /** "ok", "degraded" or "blind". */
  health = "ok";
  starting = false;
  exercise = false;
  replay = false;

  /** `now` gives the scene's time, in seconds since the epoch. */
  constructor(now) {
    this.now = now;
  }

  takeNetwork({ stations, targets }) {
    Object.assign(this, { stations, targets, second: null });
  }

  takeQuake(quake) {
    const known = this.quakes.get(quake.id);
    if (known?.state === "cancelled" || (known?.revision > quake.revision && quake.state !== "cancelled")) return;
    const { target, shaking_ends } = quake.forecasts;
    const places = new Map(target.map((name, i) => [name, forecast(quake.forecasts, i, known?.places.get(name))]));
    const over = shaking_ends.reduce((a, b) => Math.max(a, b), quake.origin_time);
    this.quakes.set(quake.id, { ...quake, over, places });
  }

  takeSecond(second) {
    // Just after a reload, a second can still list the old stations.
    this.second = second.stations.length === this.stations.length ? second : null;
    this.health = second.state;
    this.starting = Boolean(second.starting);
    for (const [id, quake] of this.quakes) {
      if (second.time - Math.max(quake.over, quake.issued_at) > FORGOTTEN_AFTER_S) this.quakes.delete(id);
    }
  }

  /** The first of these names that is a target; failing all, the most populous target. */
  target(...names) {
    const named = names.map((name) => name && this.targets.find((target) => target.name === name)).find(Boolean);
    return named ?? this.targets.reduce((a, b) => ((b.population ?? 0) > (a.population ?? 0) ? b : a), this.targets[0]);
  }
}

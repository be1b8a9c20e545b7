// The live link: fills a scene from the server's stream, keeps the server's time, and notices silence.

import { Scene } from "./scene.js";

const SILENT_MS = 5000;
const CLOCK_SAMPLES = 8;

/** A scene that is kept up to date. `changed` is called at each message, even while a hidden tab's timers sleep. */
export function connect(changed) {
  // The viewer's clock may be minutes out, so only its rate is used. A message can only be late, never early:
  // the largest of the recent offsets is the truest.
  let offsets = [];
  const elapsed = () => performance.now() / 1000;
  const scene = new Scene(() => elapsed() + (offsets.length ? Math.max(...offsets) : performance.timeOrigin / 1000));
  let source,
    watchdog,
    failures = 0;

  const takers = {
    hello({ time, exercise, state, starting, quakes }) {
      offsets = [time - elapsed()];
      Object.assign(scene, { exercise, starting, health: state });
      // One that a restarted server does not know of will never be revised or cancelled.
      for (const [id, quake] of scene.quakes)
        if (quake.state === "active" && !quakes.includes(id)) scene.quakes.delete(id);
    },
    network: (network) => scene.takeNetwork(network),
    quake: (quake) => scene.takeQuake(quake),
    second(second) {
      offsets = [...offsets, second.time - elapsed()].slice(-CLOCK_SAMPLES);
      scene.takeSecond(second);
    },
  };

  function after(ms, work) {
    clearTimeout(watchdog);
    watchdog = setTimeout(work, ms);
  }

  function open() {
    source?.close();
    source = new EventSource("api/live");
    source.onerror = lose;
    after(2 * SILENT_MS, lose);
    for (const [kind, take] of Object.entries(takers)) {
      source.addEventListener(kind, (event) => {
        take(JSON.parse(event.data));
        scene.link = "up";
        failures = 0;
        after(SILENT_MS, lose);
        changed();
      });
    }
  }

  function lose() {
    source.close();
    Object.assign(scene, { link: "lost", second: null });
    // Spread out, so that a restarted server is not met by every page at once.
    after(Math.min(500 * 2 ** failures++, 4000) * (0.5 + Math.random()), open);
    changed();
  }

  addEventListener("offline", () => scene.link === "up" && after(1500, lose));
  addEventListener("online", () => scene.link === "lost" && open());
  open();
  return scene;
}

// The live view.

import { api } from "../core/api.js";
import { every, fill, h } from "../core/dom.js";
import { t } from "../core/words.js";
import { quakeList } from "../parts/quakes.js";
import { stage } from "../parts/stage.js";

export default function live(context) {
  const { live: scene, rest, signal, viewer } = context;
  const latest = h("div");
  let listed;
  stage(context, scene, viewer);
  rest.append(latest);

  // The list is fetched again only when the stream has told of an earthquake closing.
  every(500, signal, async () => {
    const quakes = [...scene.quakes.values()];
    latest.hidden = quakes.some(({ state, over }) => state === "active" && scene.now() < over);
    const closed = quakes
      .filter(({ state }) => state !== "active")
      .map(({ id, state }) => id + state)
      .join();
    if (scene.link !== "up" || latest.hidden || closed === listed) return;
    listed = closed;
    const { events } = await api(`events?limit=4&status=${scene.exercise ? "all" : "actual"}`).catch(() => ({
      events: [],
    }));
    fill(latest, events.length > 0 && [h("h2", t("live.latest")), quakeList(events)]);
  });
}

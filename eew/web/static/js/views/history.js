// Past earthquakes, and the records that can be replayed.

import { api } from "../core/api.js";
import { fill, h, icon } from "../core/dom.js";
import { colourOf } from "../core/intensity.js";
import { size, t } from "../core/words.js";
import { choice, load, showTargets } from "../parts/forms.js";
import { eventLink, quakeList } from "../parts/quakes.js";

const PAGE = 50;

export default function history(context) {
  const { chart, lead, rest, signal } = context;
  const layer = chart.layer(signal);
  const [list, records] = [h("div"), h("div")];
  const filter = choice(
    "status",
    ["all", "actual", "exercise"].map((status) => [status, t(`history.${status}`)]),
  );
  filter.setAttribute("aria-label", t("history.show"));
  filter.onchange = restart;
  fill(lead, h("div.row", h("h1.grow", t("nav.history")), filter));
  fill(rest, list, h("div", h("h2", t("replay.records")), records));
  showTargets(context);

  async function page(before) {
    const { events } = await api(
      `events?${new URLSearchParams({ limit: PAGE, status: filter.value, ...(before && { before }) })}`,
    );
    events.filter(({ state }) => state !== "cancelled").forEach((event) => dot(chart, event).addTo(layer));
    if (!events.length) return h("p.muted", t("history.none"));
    const older = h(
      "div",
      h("button", { onclick: () => load(older, () => page(events.at(-1).origin_time)) }, t("history.older")),
    );
    return [quakeList(events), events.length === PAGE && older];
  }

  function restart() {
    layer.clearLayers();
    load(list, page);
  }

  restart();
  load(records, async () => {
    const row = (name) =>
      h("li", h("a.row", { href: `#/replay/${encodeURIComponent(name)}` }, icon("play"), h("bdi.grow", name)));
    return h("ul.rows", (await api("replays")).names.map(row));
  });
}

function dot(chart, event) {
  const style = {
    color: "#0c1424",
    weight: 1.5,
    fillColor: colourOf(event.max_mmi ?? 1),
    fillOpacity: 0.85,
    dashArray: event.status === "actual" ? null : "3 3",
  };
  return L.circleMarker(chart.at(event), { ...style, radius: 3 + 0.35 * Math.max(event.magnitude ?? 2, 0) ** 2 })
    .bindTooltip(h("span", size(event.magnitude)))
    .on("click", () => (location.hash = eventLink(event)));
}

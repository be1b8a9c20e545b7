// One earthquake and its shake map.

import { api } from "../core/api.js";
import { every, fill, h } from "../core/dom.js";
import { t } from "../core/words.js";
import { epicentre } from "../map/waves.js";
import { waiting } from "../parts/forms.js";
import { headline, showMap } from "../parts/shakemap.js";

export default async function event(context) {
  const { chart, lead, rest, signal, live, name: id } = context;
  fill(lead, waiting());
  const [quake] = (await api(`events/${encodeURIComponent(id)}.geojson`)).features.map(({ properties }) => properties);
  if (signal.aborted) return;
  fill(lead, headline(quake, quake.status, null));
  chart.home = quake;
  chart.frame([quake]);
  const mark = chart.marker(quake, epicentre()).addTo(chart.layer(signal));

  // When the stream tells that it has ended or been cancelled, what is shown is out of date.
  const told = live.quakes.get(id)?.state;
  every(500, signal, () => ![told, quake.state].includes(live.quakes.get(id)?.state) && context.reopen());

  if (quake.state === "cancelled" || quake.magnitude === null) {
    const why = quake.state === "cancelled" ? "card.cancelled" : "event.unsized";
    fill(rest, h("div.box", h("strong", t(why)), quake.reason && h("p", t("reason", { reason: quake.reason }))));
    return;
  }
  fill(rest, waiting(t("event.drawing")));
  const path = `maps/${encodeURIComponent(id)}`;
  await showMap(context, await api(path), path);
  mark.remove();
}

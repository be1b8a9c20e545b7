// A shake map's layers: the picture, its contours, faults and stations.

import { h } from "../core/dom.js";
import { colourOf, numeral } from "../core/intensity.js";
import { rounded, size } from "../core/words.js";
import { epicentre } from "./waves.js";

/** Returns the layers that a viewer can adjust: `picture`, `contours` and `faults`, and the group that holds them. */
export function drawShaking(chart, signal, about, { contours, features }, pictureUrl) {
  const group = chart.layer(signal);
  const renderer = L.svg({ pane: "waves" });
  signal.addEventListener("abort", () => renderer.remove());
  const role = (name) => features.features.filter((feature) => feature.properties.role === name);
  const lines = (found, className) => L.geoJSON(found, { renderer, className, interactive: false });

  const picture = L.imageOverlay(pictureUrl, about.bounds, { pane: "field", className: "shaking" }).addTo(group);
  // Whole intensities meet at the halves.
  const edges = contours.features.filter(({ properties }) => properties.value % 1 && properties.value > 2);
  const faults = L.geoJSON(role("fault"), {
    renderer,
    className: "fault",
    onEachFeature: ({ properties: { name } }, line) => name && line.bindTooltip(h("span", name), { sticky: true }),
  });
  lines(role("rupture"), "rupture").addTo(group);
  for (const station of about.stations.filter(({ rejected }) => !rejected)) {
    const style = {
      renderer,
      radius: 5.5,
      color: "#0c1424",
      weight: 1.5,
      fillColor: colourOf(station.mmi),
      fillOpacity: 1,
    };
    const reading = `${station.station} · ${numeral(station.mmi)} · ${rounded(station.pga_g * 980.665)} gal`;
    L.circleMarker(chart.at(station), style).bindTooltip(h("span", reading)).addTo(group);
  }
  const mark = epicentre();
  mark.lastChild.textContent = size(about.magnitude);
  chart.marker(about, mark).addTo(group);
  return { group, picture, contours: lines(edges, "contour"), faults };
}

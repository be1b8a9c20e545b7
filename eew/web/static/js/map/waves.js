// Earthquakes on the map: the epicentre and its uncertainty, the rupture as it grows, and the P and S fronts as they spread.

import { h, setText } from "../core/dom.js";
import { frontKm } from "../core/outlook.js";
import { size } from "../core/words.js";

const MOST_DRAWN = 4;
const RINGS = ["p", "s", "doubt", "unwarned"];

export const epicentre = () => h("span.epicentre", h("i"), h("b"));

/** Returns draw(outlooks, now). The first outlook is drawn in full, and the others faintly. */
export function drawWaves(chart, signal) {
  const layer = chart.layer(signal);
  const renderer = L.svg({ pane: "waves", padding: 0.3 });
  const drawn = new Map();
  signal.addEventListener("abort", () => renderer.remove());

  function add(quake) {
    const ring = (name) =>
      L.circle(chart.at(quake), { renderer, radius: 0, interactive: false, className: `ring ${name}` });
    const [rings, mark] = [Object.fromEntries(RINGS.map((name) => [name, ring(name)])), epicentre()];
    const marker = chart.marker(quake, mark);
    const fault = L.polyline([], { renderer, interactive: false, className: "rupture" });
    const group = L.layerGroup([...Object.values(rings), fault, marker]).addTo(layer);
    drawn.set(quake.id, { rings, mark, marker, fault, group });
  }

  return (outlooks, now) => {
    const shown = outlooks.filter(({ phase }) => phase !== "cancelled").slice(0, MOST_DRAWN);
    for (const [id, { group }] of drawn) {
      if (shown.some(({ quake }) => quake.id === id)) continue;
      layer.removeLayer(group);
      drawn.delete(id);
    }
    shown.forEach(({ quake, alarming, phase }, i) => {
      if (!drawn.has(quake.id)) add(quake);
      stretch(drawn.get(quake.id), quake.rupture, chart);
      move(drawn.get(quake.id), chart.at(quake), quake, now, i === 0, alarming || (i === 0 && phase !== "passed"));
    });
  };
}

function stretch(parts, rupture, chart) {
  if (parts.rupture === rupture) return;
  parts.rupture = rupture;
  parts.fault.setLatLngs((rupture?.ends ?? []).map((end) => chart.at(end)));
}

function move({ rings, mark, marker }, centre, quake, now, leading, pressing) {
  const spreading = now < quake.over && pressing;
  const radii = {
    p: spreading && leading ? frontKm(quake, "p", now) : 0,
    s: spreading ? frontKm(quake, "s", now) : 0,
    doubt: leading ? quake.uncertainty_km : 0,
    unwarned: leading && quake.method !== "manual" ? frontKm(quake, "s", quake.first_issued_at) : 0,
  };
  for (const [name, ring] of Object.entries(rings)) {
    if (!ring.getLatLng().equals(centre)) ring.setLatLng(centre);
    if (ring.getRadius() !== radii[name] * 1000) ring.setRadius(radii[name] * 1000);
    ring.getElement()?.classList.toggle("absent", !radii[name]);
    ring.getElement()?.classList.toggle("faint", !leading);
  }
  if (!marker.getLatLng().equals(centre)) marker.setLatLng(centre);
  mark.classList.toggle("faint", !leading);
  setText(mark.lastChild, leading ? size(quake.magnitude) : "");
}

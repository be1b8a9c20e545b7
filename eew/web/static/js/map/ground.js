// The ground as it moves now: each station in the colour of its peak, and the intensity field around them.

import { h } from "../core/dom.js";
import { colourOf, levels, numeral } from "../core/intensity.js";
import { rounded, t } from "../core/words.js";

const CELL_PX = 3;
const EQUATOR_KM = 40075;

/** Returns a function to call whenever the scene may have changed. */
export function drawGround(chart, scene, signal) {
  const layer = chart.layer(signal);
  const renderer = L.canvas({ pane: "dots", tolerance: 4 });
  const canvas = h("canvas");
  const field = L.svgOverlay(canvas, chart.map.getBounds(), { pane: "field" });
  let [stations, second, dots] = [null, undefined, []];

  const paint = () => field.setBounds(paintField(canvas, chart, scene));
  chart.on("moveend", signal, paint);
  signal.addEventListener("abort", () => renderer.remove());

  return () => {
    if (stations !== scene.stations) {
      [stations, second] = [scene.stations, undefined];
      dots = stations.map((station, i) =>
        L.circleMarker(chart.at(station), { renderer }).bindTooltip(() => h("span", reading(scene, i))),
      );
      layer.clearLayers().addLayer(field);
      dots.forEach((dot) => layer.addLayer(dot));
    }
    if (second === scene.second) return;
    second = scene.second;
    const radius = (stations.length > 150 ? 0.22 : 0.36) * parseFloat(getComputedStyle(document.body).fontSize);
    dots.forEach((dot, i) => dot.setStyle(styleOf(second?.stations[i], second?.mmi[i], radius)));
    paint();
  };
}

/** A station also grows as it shakes, and one that does not work is hollow and dashed. */
function styleOf(state, mmi, radius) {
  if (state !== "ok" && state !== "warming")
    return { radius, color: "#5b6678", weight: 1.5, dashArray: "2 3", fillOpacity: 0 };
  const grown = radius * (1 + 0.08 * ((mmi ?? 1) - 1));
  return {
    radius: grown,
    color: "#0c1424",
    weight: 1.5,
    dashArray: null,
    fillColor: mmi === null ? "#9fb0c9" : colourOf(mmi),
    fillOpacity: 1,
  };
}

function reading({ stations, second }, i) {
  const peak = second?.pga_gal[i] ?? null;
  const state = t(`station.${second?.stations[i] ?? "waiting"}`);
  return `${stations[i].id} · ${peak === null ? state : `${numeral(second.mmi[i])} · ${rounded(peak)} gal`}`;
}

/** Weighs the stations as the service's own field does, so nothing is drawn where nothing measures. */
function paintField(canvas, chart, { stations, second }) {
  const { map, settings } = chart;
  const [width, height] = [map.getSize().x, map.getSize().y].map((px) => Math.max(1, Math.ceil(px / CELL_PX)));
  const [weights, sums, reach] = [0, 1, 2].map(() => new Float32Array(width * height));
  const pxPerKm = (256 * 2 ** map.getZoom()) / EQUATOR_KM;
  (second?.mmi ?? []).forEach((mmi, i) => {
    if (mmi === null) return;
    const { x, y } = map.latLngToContainerPoint(chart.at(stations[i])).divideBy(CELL_PX);
    const radius = (settings.live_radius_km * pxPerKm) / Math.cos((stations[i].latitude * Math.PI) / 180) / CELL_PX;
    for (let row = Math.max(0, Math.floor(y - radius)); row < Math.min(height, y + radius); row++) {
      for (let column = Math.max(0, Math.floor(x - radius)); column < Math.min(width, x + radius); column++) {
        const away = Math.max(Math.sqrt((column + 0.5 - x) ** 2 + (row + 0.5 - y) ** 2) / radius, 0.001);
        if (away >= 1) continue;
        const [cell, weight] = [row * width + column, (1 / away - 1) ** 2];
        weights[cell] += weight;
        sums[cell] += weight * mmi;
        reach[cell] = Math.max(reach[cell], 1 - away);
      }
    }
  });
  Object.assign(canvas, { width, height });
  canvas.getContext("2d").putImageData(coloured(width, height, weights, sums, reach), 0, 0);
  return L.latLngBounds(
    map.containerPointToLatLng([0, 0]),
    map.containerPointToLatLng([width * CELL_PX, height * CELL_PX]),
  );
}

function coloured(width, height, weights, sums, reach) {
  const picture = new ImageData(width, height);
  const rgb = levels.map(({ colour }) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16)));
  for (let cell = 0; rgb.length && cell < weights.length; cell++) {
    if (!weights[cell]) continue;
    const step = Math.min(Math.max(sums[cell] / weights[cell] - 1, 0), 8.999);
    const below = Math.floor(step);
    for (let c = 0; c < 3; c++)
      picture.data[4 * cell + c] = rgb[below][c] + (rgb[below + 1][c] - rgb[below][c]) * (step - below);
    picture.data[4 * cell + 3] = 200 * Math.min(1, reach[cell] * 3);
  }
  return picture;
}

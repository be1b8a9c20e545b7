// The shipped atlas: a coarse world from two static files, and a detailed sheet of wherever the map is.

import { api } from "../core/api.js";

const SEA = "#b7cfe0";
const STYLES = {
  land: { stroke: false, fillColor: "#e4e7e4", fillOpacity: 1 },
  coast: { color: "#7f9bb0", weight: 1, fill: false },
  border: { color: "#8d94a0", weight: 1, dashArray: "5 3", fill: false },
};
const [COARSEST, FINEST] = [3, 9];

export function drawAtlas(chart) {
  const { map, labels } = chart;
  const renderer = L.canvas({ pane: "land", padding: 0.3 });
  const lines = L.canvas({ pane: "lines", padding: 0.3 });
  const [world, detail, grid] = [0, 1, 2].map(() => L.layerGroup().addTo(map));
  let [cities, shown] = [[], null];

  const shapes = (outlines, turn, rendererOf = () => renderer) =>
    outlines.features.map((feature) =>
      L.geoJSON(feature, {
        renderer: rendererOf(feature.properties.kind),
        interactive: false,
        style: STYLES[feature.properties.kind],
        coordsToLatLng: ([x, y]) => L.latLng(y, x + 360 * turn),
      }),
    );

  function showSheet(sheet, turn) {
    detail.clearLayers();
    labels.towns = sheet?.places ?? cities;
    if (!sheet) return;
    const bounds = sheet.bounds.map(([y, x]) => [y, x + 360 * turn]);
    detail.addLayer(
      L.rectangle(bounds, { renderer, interactive: false, stroke: false, fillColor: SEA, fillOpacity: 1 }),
    );
    // Coasts and borders go above a shake map, which would otherwise hide them.
    shapes(sheet.outlines, turn, (kind) => (kind === "land" ? renderer : lines)).forEach((shape) =>
      detail.addLayer(shape),
    );
  }

  async function follow() {
    drawGraticule(map, grid, lines);
    const cell = cellOf(map);
    const key = cell && `${cell.path} ${cell.turn}`;
    if (key === shown) return;
    shown = key;
    const sheet = cell && (await api(`atlas/${cell.path}`).catch(() => null));
    if (key !== shown) return;
    if (!sheet) shown = null; // it is asked for again at the next move
    showSheet(sheet, cell?.turn);
  }

  const file = async (name) => (await fetch(`static/atlas/${name}`)).json();
  Promise.all([file("world.geojson"), file("cities.json")]).then(
    ([outlines, places]) => {
      for (const shape of [-1, 0, 1].flatMap((turn) => shapes(outlines, turn).reverse())) {
        world.addLayer(shape);
        shape.bringToBack();
      }
      cities = places;
      if (!detail.getLayers().length) labels.towns = cities;
    },
    () => {},
  );
  map.on("moveend", follow);
}

/** The smallest cell whose sheet, which is three cells wide, covers the view. */
function cellOf(map) {
  const [view, { lat, lng }] = [map.getBounds(), map.getCenter()];
  const span = Math.max(view.getEast() - view.getWest(), view.getNorth() - view.getSouth());
  const level = Math.min(FINEST, Math.floor(Math.log2(720 / span)));
  if (!(level >= COARSEST) || Math.abs(lat) >= 90) return null;
  const [side, turn] = [360 / 2 ** level, Math.floor((lng + 180) / 360)];
  return { turn, path: `${level}/${Math.floor((lng - 360 * turn + 180) / side)}/${Math.floor((lat + 90) / side)}` };
}

/** Far from any coast, these lines are all that shows the map moving. */
function drawGraticule(map, layer, renderer) {
  const view = map.getBounds().pad(0.5);
  const step = [0.1, 0.25, 0.5, 1, 2, 5, 10, 30].find((d) => (view.getEast() - view.getWest()) / d < 24) ?? 90;
  const between = (low, high) =>
    Array.from({ length: (high - low) / step + 1 }, (_, i) => (Math.ceil(low / step) + i) * step);
  const lines = [
    ...between(view.getWest(), view.getEast()).map((x) => [
      [view.getSouth(), x],
      [view.getNorth(), x],
    ]),
    ...between(view.getSouth(), view.getNorth()).map((y) => [
      [y, view.getWest()],
      [y, view.getEast()],
    ]),
  ];
  layer
    .clearLayers()
    .addLayer(L.polyline(lines, { renderer, interactive: false, color: "#31415c", opacity: 0.09, weight: 1 }));
}

// Names on the map: a view's own places first, then as many towns as fit between them.

import { h } from "../core/dom.js";
import { chip, numeral } from "../core/intensity.js";
import { townName } from "../core/words.js";

const MOST = 120;
const MOST_AVOIDED = 60;

export class Labels {
  #chart;
  #layer;
  #towns = [];
  #pinned = [];
  #avoided = {};
  #signature = "";

  constructor(chart) {
    this.#chart = chart;
    this.#layer = L.layerGroup().addTo(chart.map);
    chart.map.on("moveend", () => this.draw());
  }

  set towns(towns) {
    this.#towns = towns;
    this.draw();
  }

  /** Places in order of importance. One may be `chosen`, and each may have an `mmi` and a `pick` function. */
  pin(places, { stations = [], epicentre } = {}) {
    const marks = places.map((p) => [p.name, p.chosen, p.mmi === undefined || numeral(p.mmi), !p.pick]);
    const signature = [marks, stations.length, epicentre?.latitude, epicentre?.longitude].join();
    this.#pinned = places;
    // In a dense network there would be no room for any name.
    this.#avoided = { stations: stations.length > MOST_AVOIDED ? [] : stations, epicentre };
    if (signature !== this.#signature) this.draw();
    this.#signature = signature;
  }

  draw() {
    const { map } = this.#chart;
    const [size, taken] = [map.getSize(), []];
    const em = parseFloat(getComputedStyle(document.documentElement).fontSize);
    const frame = map.getContainer().getBoundingClientRect();
    for (const cover of document.querySelectorAll("#legend > *, .leaflet-control")) {
      const { left, top, right, bottom } = cover.getBoundingClientRect();
      taken.push(L.bounds([left - frame.x, top - frame.y], [right - frame.x, bottom - frame.y]));
    }
    const named = new Set(this.#pinned.map((place) => place.name));

    const pointOf = (place) => map.latLngToContainerPoint(this.#chart.at(place));
    const { stations = [], epicentre } = this.#avoided;
    const dots = stations.map(pointOf);
    const onStation = (place) => dots.some((dot) => dot.distanceTo(pointOf(place)) < 0.5 * em);
    if (epicentre)
      taken.push(
        L.bounds(pointOf(epicentre).subtract([1.6 * em, 2.8 * em]), pointOf(epicentre).add([1.6 * em, 0.6 * em])),
      );

    const fits = (place, name, before, room) => {
      const { x, y } = pointOf(place);
      if (taken.length >= MOST || x < 0 || y < 0 || x > size.x || y > size.y) return false;
      const width = (name.length * (place.chosen ? 0.65 : 0.5) + (place.mmi === undefined ? 1 : 2.2)) * em;
      const [left, right] = before ? [x - width, x + em] : [x - em, x + width];
      const box = L.bounds([left, y - room * em], [right, y + room * em]);
      const hides = dots.some((dot) => box.contains(dot) && dot.distanceTo([x, y]) >= 0.5 * em);
      if (right > size.x && !before) return false;
      if (!place.chosen && (left < 0 || right > size.x || hides || taken.some((other) => other.overlaps(box))))
        return false;
      return taken.push(box);
    };

    this.#layer.clearLayers();
    for (const place of this.#pinned) {
      const before = [false, true].find((side) => fits(place, place.name, side, 0.8));
      if (before !== undefined) this.#add(place, targetLabel(place, before, onStation(place)));
    }
    for (const town of this.#towns) {
      const name = townName(town);
      if (!named.has(town.name) && fits(town, name, false, 1.3))
        this.#add(town, h("span.town", h("i"), h("bdi", name)));
    }
  }

  #add(place, element) {
    const marker = this.#chart.marker(place, element, { pane: "labels", interactive: Boolean(place.pick) });
    this.#layer.addLayer(marker.on("click", () => place.pick(place)));
  }
}

function targetLabel(place, before, beside) {
  const label = h("span.town.target", place.mmi === undefined ? h("i") : chip(place.mmi), h("bdi", place.name));
  label.classList.toggle("chosen", Boolean(place.chosen));
  label.classList.toggle("before", before);
  label.classList.toggle("beside", beside);
  return label;
}

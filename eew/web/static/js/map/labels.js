// Names on the map: a view's own places first, then as many towns as fit between them.

import { h } from "../core/dom.js";
import { chip, numeral } from "../core/intensity.js";
import { townName } from "../core/words.js";

const MOST = 120;

export class Labels {
  #chart;
  #layer;
  #towns = [];
  #pinned = [];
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
  pin(places) {
    const signature = places.map((p) => [p.name, p.chosen, p.mmi === undefined || numeral(p.mmi), !p.pick]).join();
    this.#pinned = places;
    if (signature !== this.#signature) this.draw();
    this.#signature = signature;
  }

  draw() {
    const { map } = this.#chart;
    const [size, taken] = [map.getSize(), []];
    const em = parseFloat(getComputedStyle(document.documentElement).fontSize);
    const named = new Set(this.#pinned.map((place) => place.name));

    const fits = (place, name, before, room) => {
      const { x, y } = map.latLngToContainerPoint(this.#chart.at(place));
      if (taken.length >= MOST || x < 0 || y < 0 || x > size.x || y > size.y) return false;
      const width = (name.length * (place.chosen ? 0.65 : 0.5) + (place.mmi === undefined ? 1 : 2.2)) * em;
      const [left, right] = before ? [x - width, x + em] : [x - em, x + width];
      const box = L.bounds([left, y - room * em], [right, y + room * em]);
      if (!place.chosen && (left < 0 || right > size.x || taken.some((other) => other.overlaps(box)))) return false;
      return taken.push(box);
    };

    this.#layer.clearLayers();
    for (const place of this.#pinned) {
      const before = [false, true].find((side) => fits(place, place.name, side, 0.8));
      if (before !== undefined) this.#add(place, targetLabel(place, before));
    }
    for (const town of this.#towns) {
      const name = townName(town);
      if (!named.has(town.name) && fits(town, name, false, 1.3)) this.#add(town, h("span.town", h("i"), h("bdi", name)));
    }
  }

  #add(place, element) {
    const marker = this.#chart.marker(place, element, { pane: "labels", interactive: Boolean(place.pick) });
    this.#layer.addLayer(marker.on("click", () => place.pick(place)));
  }
}

function targetLabel(place, before) {
  const label = h("span.town.target", place.mmi === undefined ? h("i") : chip(place.mmi), h("bdi", place.name));
  label.classList.toggle("chosen", Boolean(place.chosen));
  label.classList.toggle("before", before);
  return label;
}

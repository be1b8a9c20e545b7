// The one Leaflet map that every view draws on.

import { fill, h } from "../core/dom.js";
import { chip, levels } from "../core/intensity.js";
import { preferences } from "../core/memory.js";
import { t } from "../core/words.js";
import { drawAtlas } from "./atlas.js";
import { Labels } from "./labels.js";

const PANES = { land: 150, field: 350, lines: 380, waves: 390, dots: 550, labels: 560 };
const HANDS_OFF_MS = 30_000;

export class Chart {
  #home = 0;
  #touchedAt = -Infinity;
  #framed = null;
  #tiles = null;
  #controls = [];

  constructor(settings) {
    const options = { zoomControl: false, attributionControl: false, zoomSnap: 0.25, minZoom: 2, maxZoom: 13 };
    const map = (this.map = L.map("map", options).setView([25, 20], 2));
    for (const [name, zIndex] of Object.entries(PANES)) map.createPane(name).style.zIndex = zIndex;
    this.settings = settings;
    this.labels = new Labels(this);
    drawAtlas(this);
    L.control.scale({ imperial: false, position: "topleft" }).addTo(map);
    for (const kind of ["pointerdown", "wheel", "keydown"]) {
      map.getContainer().addEventListener(kind, () => (this.#touchedAt = performance.now()), { passive: true });
    }
    new ResizeObserver(() => {
      map.invalidateSize({ animate: false });
      if (this.#framed) this.frame(this.#framed, { politely: true });
    }).observe(map.getContainer());
  }

  /** A place as Leaflet wants it, on the side of the date line where the map is. */
  at({ latitude, longitude }) {
    return L.latLng(latitude, longitude + 360 * Math.round((this.#home - longitude) / 360));
  }

  set home({ longitude }) {
    this.#home = longitude;
  }

  /** Shows these places. With `politely`, not if the viewer has just moved the map themselves. */
  frame(places, { politely = false } = {}) {
    if (!places.length || (politely && performance.now() - this.#touchedAt < HANDS_OFF_MS)) return;
    this.#framed = places;
    const { x, y } = this.map.getSize();
    const margin = Math.min(x, y) * 0.12;
    const padding = { paddingTopLeft: [margin, margin], paddingBottomRight: [Math.max(margin, 90), margin * 1.3] };
    this.map.fitBounds(L.latLngBounds(places.map((place) => this.at(place))), {
      ...padding,
      maxZoom: 9,
      animate: false,
    });
  }

  /** A layer that lasts as long as a view. */
  layer(signal) {
    const layer = L.layerGroup();
    if (!signal.aborted) layer.addTo(this.map);
    signal.addEventListener("abort", () => layer.remove());
    return layer;
  }

  on(kinds, signal, work) {
    if (!signal.aborted) this.map.on(kinds, work);
    signal.addEventListener("abort", () => this.map.off(kinds, work));
  }

  onPick(signal, work) {
    this.on("click", signal, ({ latlng }) => {
      const { lat, lng } = latlng.wrap();
      work({ latitude: Number(lat.toFixed(3)), longitude: Number(lng.toFixed(3)) });
    });
  }

  /** An element of ours as a marker. Leaflet would read a string as HTML, so it is never given one. */
  marker(place, element, options = {}) {
    const icon = L.divIcon({ html: element, className: "pin", iconSize: [0, 0] });
    return L.marker(this.at(place), { icon, keyboard: false, interactive: false, ...options });
  }

  /** Draws the controls and the legend in the present language. `keys` name a view's symbols; `mark` is its caveat. */
  furnish(keys = [], mark = null) {
    this.map.getContainer().setAttribute("aria-label", t("map"));
    this.#controls.forEach((control) => control.remove());
    this.#controls = [L.control.zoom({ position: "topright", zoomInTitle: t("map.in"), zoomOutTitle: t("map.out") })];
    this.#controls.forEach((control) => control.addTo(this.map));
    const { tiles, tiles_credit, credit } = this.settings;
    const wanted = Boolean(tiles && preferences.get("tiles"));
    const toggle = ({ target }) => {
      preferences.set("tiles", target.checked);
      this.#showTiles(target.checked);
    };
    this.#showTiles(wanted);
    fill(
      document.getElementById("legend"),
      h(
        "div.key",
        mark,
        h(
          "div.scale",
          h("b", t("intensity")),
          h(
            "span",
            { dir: "ltr" },
            levels.map((level) => chip(level.mmi)),
          ),
        ),
        keys.length > 0 &&
          h(
            "div.symbols",
            keys.map((key) => h("span", h(`i.${key}`), t(`key.${key}`))),
          ),
        tiles && h("label.check", h("input", { type: "checkbox", checked: wanted, onchange: toggle }), t("map.tiles")),
      ),
      h("small.credit", { dir: "ltr" }, ["Leaflet", credit, tiles && tiles_credit].filter(Boolean).join(" · ")),
    );
    this.labels.draw();
  }

  #showTiles(shown) {
    if (shown) (this.#tiles ??= L.tileLayer(this.settings.tiles)).addTo(this.map);
    else this.#tiles?.remove();
  }
}

// The shaking at one place of a map: chosen from the list, named, typed as coordinates, clicked, or the viewer's own.

import { api } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { chip, damageWord, shakingWord } from "../core/intensity.js";
import { fixed, position, rounded, t, townName } from "../core/words.js";
import { failure, waiting } from "./forms.js";
import { locate, locateButton } from "./picker.js";

const TYPING_MS = 250;

/** `show(point)` takes a place whose shaking is known already. */
export function pointQuery({ chart, signal }, path) {
  const layer = chart.layer(signal);
  const result = h("div", { "aria-live": "polite" });
  const towns = h("datalist", { id: "towns" });
  const input = h("input", {
    name: "at",
    type: "search",
    list: "towns",
    required: true,
    maxlength: 100,
    autocomplete: "off",
    dir: "auto",
    placeholder: t("point.hint"),
    "aria-label": t("point.hint"),
    oninput: suggestSoon,
  });
  let [asked, timer] = [0, null];

  function show(point, reveal = true) {
    asked++;
    fill(result, answer(point));
    layer.clearLayers().addLayer(chart.marker(point, h("span.asked", chip(point.mmi))));
    if (!reveal) return;
    chart.map.panInside(chart.at(point), { padding: [40, 40] });
    result.scrollIntoView({ block: "nearest" });
  }

  async function ask(find) {
    const mine = ++asked;
    fill(result, waiting());
    try {
      const point = await api(`${path}/point?${new URLSearchParams({ at: await find() })}`);
      if (mine === asked && !signal.aborted) show(point);
    } catch (error) {
      if (mine === asked) fill(result, failure(error));
    }
  }

  function suggestSoon() {
    clearTimeout(timer);
    if (input.value.length < 2 || /\d/.test(input.value)) return;
    timer = setTimeout(async () => {
      const { places } = await api(`places?${new URLSearchParams({ q: input.value })}`).catch(() => ({ places: [] }));
      fill(
        towns,
        places.map((town) => h("option", { value: town.label }, townName(town))),
      );
    }, TYPING_MS);
  }

  const pair = ({ latitude, longitude }) => `${latitude.toFixed(3)},${longitude.toFixed(3)}`;
  chart.onPick(signal, (place) => ask(() => pair(place)));
  const onsubmit = (event) => {
    event.preventDefault();
    ask(() => input.value);
  };
  const search = h(
    "form.picker",
    { role: "search", onsubmit },
    input,
    towns,
    h("button", t("point.ask")),
    locateButton(() => ask(() => locate().then(pair))),
  );
  return { element: h("div.stack", h("h2", t("point.title")), search, result), show };
}

function answer(point) {
  const fact = (label, value) => h("div", h("dt", label), h("dd", value));
  const measure = (value, unit) => h("bdi", { dir: "ltr" }, `${value} ${unit}`);
  return h(
    "div.box.point",
    h(
      "div.row",
      chip(point.mmi),
      h("div.grow", h("strong", h("bdi", point.name ?? position(point))), h("span", shakingWord(point.mmi))),
    ),
    h(
      "dl",
      fact(t("intensity"), fixed(Math.floor(point.mmi * 10) / 10, 1)), // rounded up, 5.46 would read as VI
      fact("PGA", measure(rounded(point.pga_gal), "gal")),
      fact("PGV", measure(rounded(point.pgv_cms), "cm/s")),
      fact(t("distance"), t("km", { km: fixed(point.distance_km) })),
      fact("Vs30", measure(fixed(point.vs30), "m/s")),
      fact(t("damage"), damageWord(point.mmi)),
    ),
    point.warnings?.map((warning) => h("p.note", { lang: "en", dir: "ltr" }, warning)),
  );
}

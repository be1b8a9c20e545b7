// Forms and the states of waiting and failing, the same in every view.

import { fill, h } from "../core/dom.js";
import { t } from "../core/words.js";
import { epicentre } from "../map/waves.js";

export const field = (label, control) => h("label.field", h("span", label), control);

export const number = (name, min, max, value, required = true) =>
  h("input", { name, type: "number", min, max, step: "any", value, required, dir: "ltr" });

export const check = (label, attributes) => h("label.check", h("input", { type: "checkbox", ...attributes }), label);

export const choice = (name, options, chosen) =>
  h(
    "select",
    { name },
    options.map(([value, label]) => h("option", { value, selected: value === chosen }, label)),
  );

export const waiting = (text = t("loading")) => h("p.waiting", { role: "status" }, text);

export const failure = (error) => h("p.failure", { role: "alert" }, h("bdi", error.message));

/** Fills an element with what `build` resolves to, saying meanwhile that it is loading, or afterwards why it failed. */
export async function load(element, build, text) {
  fill(element, waiting(text));
  fill(element, await build().catch(failure));
}

/** A form that hands its values to `send`, cannot be sent twice at once, and shows what `send` returns or throws. */
export function form(children, label, send) {
  const [button, result] = [h("button.primary", label), h("div.result")];
  const onsubmit = async (event) => {
    event.preventDefault();
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true"; // a button that is truly disabled would drop the keyboard's focus
    await load(result, async () => send(Object.fromEntries(new FormData(event.target))));
    button.ariaDisabled = null;
  };
  return h("form", { onsubmit }, children, button, result);
}

/** Latitude and longitude, typed or set by a click on the map, where a mark follows them. */
export function positionFields({ chart, signal }, start = {}, required = true) {
  const [latitude, longitude] = [
    number("latitude", -85, 85, start.latitude, required),
    number("longitude", -180, 180, start.longitude, required),
  ];
  const layer = chart.layer(signal);
  const element = h("div.pair", { oninput: mark }, field(t("latitude"), latitude), field(t("longitude"), longitude));

  function mark() {
    const place = { latitude: latitude.valueAsNumber, longitude: longitude.valueAsNumber };
    layer.clearLayers();
    if (Math.abs(place.latitude) <= 90 && Math.abs(place.longitude) <= 180)
      chart.marker(place, epicentre()).addTo(layer);
  }

  chart.onPick(signal, (place) => {
    [latitude.value, longitude.value] = [place.latitude, place.longitude];
    latitude.dispatchEvent(new Event("input", { bubbles: true }));
  });
  mark();
  return element;
}

export const sourceFields = (context, start = {}) => [
  positionFields(context, start),
  h(
    "div.pair",
    field(t("magnitude"), number("magnitude", 1, 10, start.magnitude ?? 6)),
    field(t("depth"), number("depth_km", 0, 700, start.depth_km ?? 10)),
  ),
];

export const sourceOf = (values) =>
  Object.fromEntries(["latitude", "longitude", "depth_km", "magnitude"].map((key) => [key, Number(values[key])]));

/** Shows the targets, for a view that is a form beside the map. */
export function showTargets({ chart, live }) {
  if (live.targets.length) chart.home = live.targets[0];
  chart.frame(live.targets);
  chart.labels.pin(live.targets);
}

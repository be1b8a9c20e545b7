// A shake map with all that goes with it, for an earthquake and a scenario alike.

import { api } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { chip, shakingWord } from "../core/intensity.js";
import { dateTime, fixed, size, t, whereabouts } from "../core/words.js";
import { drawShaking } from "../map/shaking.js";
import { check, field } from "./forms.js";
import { pointQuery } from "./point.js";

const FILES = {
  "shakemap.png": "PNG",
  "shakemap.html": "HTML",
  "contours.geojson": "GeoJSON",
  "grid.nc": "NetCDF",
  "grid.xml": "grid.xml",
  "grid.csv": "CSV",
  "shakemap.json": "JSON",
  "uncertainty.png": "σ PNG",
};
const MARKS = { exercise: "banner.exercise", scenario: "scenario.mark" };
const FIRST_PLACES = 12;

const mark = (kind) => MARKS[kind] && h(`p.mark.${kind}`, t(MARKS[kind]));

export function headline(source, kind, near, ...more) {
  return h(
    "header.headline",
    mark(kind),
    h("h1", h("b", size(source.magnitude)), " ", h("span", whereabouts(near, source))),
    h(
      "p.muted",
      [source.origin_time && dateTime(source.origin_time), t("deep", { km: fixed(source.depth_km) })]
        .filter(Boolean)
        .join(" · "),
    ),
    more,
  );
}

/** `about` is the map's summary, and `path` where the API has it. */
export async function showMap(context, about, path) {
  const { chart, lead, rest, signal, viewer } = context;
  const layers = await api(`${path}/layers.json`);
  if (signal.aborted) return;
  chart.home = about;
  chart.frame(
    about.bounds.map(([latitude, longitude]) => ({
      latitude: (latitude + about.latitude * 0.6) / 1.6,
      longitude: (longitude + about.longitude * 0.6) / 1.6,
    })),
  );
  // The address changes with the map, or the browser would show the picture of an earlier one.
  const drawn = drawShaking(chart, signal, about, layers, `api/${path}/overlay.png?${about.max_pga_g}`);
  const point = pointQuery(context, path);
  const own = about.places.find(({ name }) => name === viewer.place()?.name) ?? about.places[0];
  const label = (place) => ({ ...place, mmi: undefined, pick: () => point.show(place) });
  const places = [...about.places].sort((a, b) => (b === own) - (a === own));
  chart.labels.pin(places.map(label), { stations: about.stations, epicentre: about });
  const keys = { rupture: about.rupture, fault: drawn.faults.getLayers().length, station: about.stations_used };
  // The mark is on the map too, since the one in the panel scrolls away.
  chart.furnish(
    Object.keys(keys).filter((key) => keys[key]),
    mark(about.kind),
  );

  const basis = about.stations_used ? t("event.blended", { n: about.stations_used }) : t("event.modelled");
  fill(
    lead,
    headline(
      about,
      about.kind,
      about.near,
      h("p.muted", basis, " ", about.preliminary && h("span.tag", t("event.preliminary"))),
    ),
  );
  fill(
    rest,
    point.element,
    placeList(about.places, point.show),
    controls(drawn),
    downloads(path),
    sharing(about),
    caveats(about),
  );
  if (own) point.show(own, false);
}

function placeList(places, show) {
  const row = (place) =>
    h(
      "li",
      h(
        "button.row",
        { onclick: () => show(place) },
        chip(place.mmi),
        h("bdi.grow", place.name),
        h("span.muted", shakingWord(place.mmi)),
      ),
    );
  const more = places.slice(FIRST_PLACES);
  return (
    places.length > 0 &&
    h(
      "div",
      h("h2", t("event.places")),
      h("ul.rows", places.slice(0, FIRST_PLACES).map(row)),
      more.length > 0 && h("details", h("summary", t("more", { n: more.length })), h("ul.rows", more.map(row))),
    )
  );
}

function controls({ group, picture, contours, faults }) {
  const toggle = (label, layer) => {
    group.addLayer(layer);
    return check(label, {
      checked: true,
      onchange: ({ target }) => (target.checked ? group.addLayer(layer) : group.removeLayer(layer)),
    });
  };
  const opacity = h("input", {
    type: "range",
    min: 0,
    max: 1,
    step: 0.05,
    value: 0.8,
    oninput: () => picture.setOpacity(opacity.value),
  });
  picture.setOpacity(opacity.value);
  return h(
    "div.stack",
    h("h2", t("event.layers")),
    h(
      "div.wrap",
      toggle(t("event.contours"), contours),
      faults.getLayers().length > 0 && toggle(t("event.faults"), faults),
      field(t("event.opacity"), opacity),
    ),
  );
}

function downloads(path) {
  const link = ([file, label]) => h("a.button", { href: `api/${path}/${file}`, download: true, dir: "ltr" }, label);
  return h("div.stack", h("h2", t("event.downloads")), h("div.wrap", Object.entries(FILES).map(link)));
}

/** What is shared says that it is an exercise or a scenario, as the page does. */
function sharing(about) {
  const title = [MARKS[about.kind] && t(MARKS[about.kind]), size(about.magnitude), whereabouts(about.near, about)]
    .filter(Boolean)
    .join(" · ");
  const [subject, text] = [title, `${title}\n${location.href}`].map(encodeURIComponent);
  const note = h("p.note", { role: "status" });
  const copy = () =>
    Promise.resolve()
      .then(() => navigator.clipboard.writeText(location.href))
      .then(
        () => fill(note, t("share.copied")),
        () =>
          fill(
            note,
            h("input", { readonly: true, value: location.href, dir: "ltr", "aria-label": t("share.link") }),
          ).firstChild.select(),
      );
  return h(
    "div.stack",
    h("h2", t("share")),
    h(
      "div.wrap",
      h("button", { onclick: copy }, t("share.link")),
      h("a.button", { href: `mailto:?subject=${subject}&body=${text}` }, t("email")),
      h("a.button", { href: `https://wa.me/?text=${text}`, target: "_blank", rel: "noopener noreferrer" }, "WhatsApp"),
    ),
    note,
  );
}

function caveats({ basis, warnings }) {
  return h(
    "details",
    h("summary", t("event.method")),
    [basis, ...warnings].map((line) => h("p.note", { lang: "en", dir: "ltr" }, line)),
  );
}

// Starts the console, opens the view that the address names, and keeps watch whichever view that is.

import { sound, wake } from "./core/alarm.js";
import { api } from "./core/api.js";
import { fill, h, setText } from "./core/dom.js";
import { useLegend } from "./core/intensity.js";
import { connect } from "./core/link.js";
import { preferences } from "./core/memory.js";
import { outlooks } from "./core/outlook.js";
import { speak, t } from "./core/words.js";
import { Chart } from "./map/chart.js";
import { sentence } from "./parts/card.js";
import { failure } from "./parts/forms.js";
import { Frame } from "./parts/frame.js";
import liveView from "./views/live.js";

/** Each view, and the tab that it belongs to. All but the live one load when first opened. */
const TABS = {
  live: "live",
  history: "history",
  event: "history",
  replay: "history",
  stations: "stations",
  scenario: "scenario",
  subscribe: "subscribe",
  subscription: "subscribe",
  operator: "operator",
};
const NO_SETTINGS = { title: "eew", legend: [], models: [], live_radius_km: 30 };

const asked = new URLSearchParams(location.search);
const frame = new Frame();
const seen = new Set();
let chosen = asked.get("place");
let refresh = () => {};
let view, closing, linked;

const live = connect(() => refresh());
// Without its server the page must still open, to say so.
let settings = await api("console", { timeoutMs: 5000 }).catch(() => null);
if (settings) preferences.set("settings", settings);
const settled = Boolean(settings);
settings ??= preferences.get("settings") ?? NO_SETTINGS;
useLegend(settings.legend);
await speak(asked.get("lang"), preferences.get("language"), settings.language, ...navigator.languages);
const chart = new Chart(settings);
const viewer = {
  place: () => live.target(chosen, preferences.get("place"), settings.place),
  choose: (name) => preferences.set("place", (chosen = name)),
};

async function open() {
  const [path, query] = location.hash.slice(2).split("?");
  const [wanted, name = ""] = path.split("/");
  const [lead, rest] = [h("div.stack"), h("div.sections")];
  closing?.abort();
  const { signal } = (closing = new AbortController());
  view = document.body.dataset.view = Object.hasOwn(TABS, wanted) ? wanted : "live";
  fill(document.getElementById("lead"), lead);
  fill(document.getElementById("rest"), rest);
  frame.build(settings, TABS[view], chooseLanguage);
  chart.labels.pin([]);
  chart.furnish();
  keepWatch();
  try {
    const show = view === "live" ? liveView : (await import(`./views/${view}.js`)).default;
    const context = {
      chart,
      lead,
      rest,
      signal,
      live,
      viewer,
      settings,
      reopen: open,
      name: decodeURIComponent(name),
      query: new URLSearchParams(query),
    };
    if (!signal.aborted) await show(context);
  } catch (error) {
    lead.querySelector(".waiting")?.remove();
    fill(rest, failure(error), h("button", { onclick: open }, t("retry")));
  }
}

async function chooseLanguage(code) {
  preferences.set("language", code);
  await speak(code);
  open();
  document.querySelector("select.language").focus();
}

function keepWatch() {
  const place = viewer.place();
  const [leading] = place ? outlooks(live, place.name) : [];
  const words = leading?.alarming || leading?.phase === "cancelled" ? sentence(place, leading) : "";
  frame.update(live, place, leading, view);
  setText(document.getElementById("spoken"), words);
  const title = words || (live.link === "lost" ? t("banner.lost") : `${settings.title} · ${t(`nav.${TABS[view]}`)}`);
  if (document.title !== title) document.title = title;
  if (!(view === "replay" && leading?.exercise)) sound(leading, live.now(), words);
  // A real warning takes the screen, once. An operator keeps theirs, since they may be about to cancel it.
  if (leading?.alarming && !leading.exercise && !seen.has(leading.quake.id)) {
    seen.add(leading.quake.id);
    if (view === "live") toTop();
    else if (view !== "operator") location.hash = "#/live";
  }
}

function toTop() {
  for (const scrolling of document.querySelectorAll("main, #panel")) scrolling.scrollTo(0, 0);
}

refresh = () => {
  if (!linked && live.targets.length) {
    linked = true;
    if (!settled && live.link === "up")
      api("console").then(
        () => location.reload(),
        () => {},
      );
    if (view !== "live") open(); // it was built before the targets were known
  }
  keepWatch();
};
linked = live.targets.length > 0 && settled;
addEventListener("hashchange", () => {
  open();
  toTop();
  document.getElementById("panel").focus({ preventScroll: true });
});
for (const kind of ["click", "keyup"]) addEventListener(kind, wake);
setInterval(keepWatch, 250);
open();
wake(); // a kiosk, or an installed console, may be allowed sound untouched
navigator.serviceWorker?.register("offline.js").catch(() => {});

// The card that must be understood in one second: what is happening at the viewer's place, and what to do.

import { h, icon, redrawn, setText } from "../core/dom.js";
import { chip, levelOf, numeral, shakingWord } from "../core/intensity.js";
import { clockTime, size, t } from "../core/words.js";

/** Returns draw(scene, place, outlook). */
export function card(element) {
  const draw = redrawn(element);
  return (scene, place, outlook) => {
    const idle = idleKind(scene);
    // Mere news of an earthquake must not hide that the next one would be missed.
    const shown = outlook && (idle === "calm" || outlook.alarming || outlook.phase === "cancelled") ? outlook : null;
    const level = shown && shown.here.mmi !== null && [levelOf(shown.here.mmi), range(shown.here)];
    const key = shown ? [shown.quake.id, shown.phase, shown.strong, shown.blindZone, level] : idle;
    draw([place?.name, key], () => (shown ? ofQuake(scene, place, shown) : ofQuiet(idle, place, scene)));
    if (!shown) return;
    setText(element.querySelector(".facts"), facts(shown));
    setText(element.querySelector(".count"), shown.secondsLeft);
    const bar = element.querySelector("progress");
    if (bar)
      bar.value = (shown.here.arrives - scene.now()) / Math.max(1, shown.here.arrives - shown.quake.first_issued_at);
  };
}

/** The same in one sentence, for a screen reader, the tab's title and a system notice. */
export function sentence(place, { phase, exercise, here, alarming }) {
  const parts = alarming
    ? [t("card.warning"), place.name, shakingWord(here.mmi), range(here), t("do.all")]
    : [t(`card.${phase}`), place.name];
  return [exercise && t("banner.exercise"), ...parts].filter(Boolean).join(" · ");
}

function idleKind({ link, health }) {
  if (link !== "up") return link;
  return health === "blind" ? "blind" : "calm";
}

function ofQuiet(kind, place, { replay }) {
  const picture = { calm: "calm", blind: "blind", lost: "lost", connecting: "live" }[kind];
  const more = replay ? t("card.replay.more") : t(`card.${kind}.more`, { place: place?.name ?? "" });
  return h(`article.card.quiet.${kind}`, icon(picture), h("h1", t(`card.${kind}`)), h("p", more));
}

function ofQuake(scene, place, outlook) {
  const { phase, alarming, strong, exercise } = outlook;
  const picture = alarming ? "warn" : ({ cancelled: "stop", passed: "calm" }[phase] ?? "info");
  return h(
    `article.card.${phase}${alarming ? (strong ? ".strong" : ".light") : ""}`,
    exercise &&
      h(`p.mark.${scene.replay ? "replay" : "exercise"}`, t(scene.replay ? "banner.replay" : "banner.exercise")),
    h("h1", icon(picture), t(alarming ? "card.warning" : `card.${phase}`)),
    h("p.place", h("bdi", place.name)),
    alarming ? warning(outlook) : news(scene, outlook),
    h("p.facts"),
  );
}

function warning({ phase, here, blindZone }) {
  const clock =
    phase === "coming"
      ? h("div.when", { role: "timer" }, h("span.count"), h("span", t("card.seconds")))
      : h("div.when", h("span.begun", t("card.now")), h("span", t(blindZone ? "card.blind_zone" : "card.stay")));
  return [
    h("div.forecast", clock, strength(here)),
    phase === "coming" && h("progress", { "aria-hidden": "true" }),
    h(
      "ol.actions",
      ["drop", "cover", "hold"].map((step) => h("li", icon(step), t(`do.${step}`))),
    ),
  ];
}

/** "Could be IV to VII": the 10th and 90th percentiles, unless they are one whole intensity. */
function range({ mmi, low, high }) {
  return mmi !== null && levelOf(low) < levelOf(high) && t("card.range", { low: numeral(low), high: numeral(high) });
}

function strength(here) {
  const { mmi } = here;
  return h(
    "div.strength",
    chip(mmi),
    h("strong", shakingWord(mmi)),
    h("span", t(mmi === null ? "card.assume" : "card.expected")),
    range(here) && h("b.range", range(here)),
  );
}

function news(scene, { phase, here, quake }) {
  const mapped = phase === "passed" && !scene.replay && quake.magnitude !== null;
  return [
    h(
      "div.forecast",
      h("p.advice", t(`card.${phase}.more`)),
      phase !== "cancelled" && h("div.strength", chip(here.mmi), h("strong", shakingWord(here.mmi))),
    ),
    quake.reason && h("p", t("reason", { reason: quake.reason })),
    mapped && h("a.button", { href: `#/event/${encodeURIComponent(quake.id)}` }, t("event.open")),
  ];
}

function facts({ quake, here }) {
  const basis = quake.method === "manual" ? t("basis.manual") : t("basis.stations", { n: quake.stations });
  return [size(quake.magnitude), t("away", { km: here.km }), clockTime(quake.origin_time), basis].join(" · ");
}

// A scene on show: the card, the map and the other places. The live view and a replay each have one.

import { every, h, redrawn, setText } from "../core/dom.js";
import { chip } from "../core/intensity.js";
import { isCovered, outlooks, secondsLeft } from "../core/outlook.js";
import { clockTime, rounded, size, t } from "../core/words.js";
import { drawGround } from "../map/ground.js";
import { drawWaves } from "../map/waves.js";
import { card } from "./card.js";
import { placePicker } from "./picker.js";

const MOST_PLACES = 8;
const SYMBOLS = ["p", "s", "doubt", "unwarned", "station"];
const CALM = matchMedia("(prefers-reduced-motion: reduce)");

/** `viewer` has `place()`, the chosen target, and `choose(name)`. */
export function stage({ chart, lead, rest, signal }, scene, viewer) {
  const [top, places, others, network] = [h("div"), h("div"), h("div"), h("div")];
  const [drawCard, drawPlaces, drawOthers, drawNetwork] = [
    card(top),
    redrawn(places),
    redrawn(others),
    redrawn(network),
  ];
  const [ground, waves] = [drawGround(chart, scene, signal), drawWaves(chart, signal)];
  const picker = placePicker(scene, viewer);
  let [framed, pinned, current] = [null, [], []];
  lead.append(top);
  rest.append(picker.element, places, others, network);
  let ruptured = false;
  chart.furnish(SYMBOLS);

  every(100, signal, () => {
    const place = viewer.place();
    current = place ? outlooks(scene, place.name) : [];
    drawCard(scene, place, current[0]);
    if (!place) return;
    const quake = current[0]?.phase === "cancelled" ? undefined : current[0]?.quake;
    if (ruptured !== Boolean(quake?.rupture)) {
      ruptured = !ruptured;
      chart.furnish(ruptured ? [...SYMBOLS, "rupture"] : SYMBOLS);
    }
    if (framed !== `${place.name} ${quake?.id}`) {
      chart.home = place;
      chart.frame(quake ? surroundings(quake, place) : [place, ...scene.stations], {
        politely: framed?.startsWith(`${place.name} `),
      });
      framed = `${place.name} ${quake?.id}`;
    }
    if ([scene.targets, place, quake].some((part, i) => part !== pinned[i])) {
      chart.labels.pin(labelled(scene, place, quake, viewer), { stations: scene.stations, epicentre: quake });
    }
    pinned = [scene.targets, place, quake];
    ground();
    picker.update();
    const summary = !quake && scene.second && networkSummary(scene.second);
    drawNetwork(summary, () => summary && networkRows(summary));
    listPlaces(places, drawPlaces, scene, quake, viewer);
    const lesser = current.slice(1, 4);
    drawOthers(
      lesser.map((o) => [o.quake.id, o.quake.revision, o.phase]),
      () => lesser.length > 0 && listOthers(lesser),
    );
  });
  every(CALM.matches ? 1000 : 40, signal, () => document.hidden || waves(current, scene.now()));
}

/** The viewer's place, and as far again all round the epicentre, so that the waves are seen to come. */
function surroundings(quake, place) {
  const reach = Math.max(0.45, (1.05 * (quake.places.get(place.name)?.km ?? 0)) / 111);
  const corner = (sign) => ({ latitude: quake.latitude + sign * reach, longitude: quake.longitude + sign * reach });
  return [place, corner(1), corner(-1)];
}

function labelled(scene, place, quake, viewer) {
  const others = scene.targets
    .filter((target) => target !== place)
    .sort((a, b) => (b.population ?? 0) - (a.population ?? 0));
  return [place, ...others].map((target) => {
    const here = quake?.places.get(target.name);
    return {
      ...target,
      chosen: target === place,
      mmi: here?.felt ? here.mmi : undefined,
      pick: () => viewer.choose(target.name),
    };
  });
}

/** The places that the leading earthquake has yet to reach, soonest first, and then those that it shook hardest. */
function listPlaces(element, draw, scene, quake, viewer) {
  const now = scene.now();
  const felt = [...(quake?.places ?? [])].filter(([, here]) => here.felt && !isCovered(scene, here));
  const coming = felt.filter(([, here]) => here.arrives > now).sort(([, a], [, b]) => a.arrives - b.arrives);
  const reached = felt.filter(([, here]) => here.arrives <= now).sort(([, a], [, b]) => b.mmi - a.mmi);
  const rows = [...coming.slice(0, MOST_PLACES - Math.min(3, reached.length)), ...reached].slice(0, MOST_PLACES);
  const row = ([name, here]) =>
    h("li", h("button.row", { onclick: () => viewer.choose(name) }, chip(here.mmi), h("bdi.grow", name), h("b.left")));
  draw(
    rows.map(([name, { mmi }]) => [name, Math.round(mmi)]),
    () => rows.length > 0 && [h("h2", t("live.places")), h("ul.rows", rows.map(row))],
  );
  element.querySelectorAll(".left").forEach((cell, i) => {
    const here = rows[i][1];
    setText(
      cell,
      here.arrives > now ? t("seconds", { n: secondsLeft(here, now) }) : t(now < here.ends ? "shaking" : "passed"),
    );
    cell.classList.toggle("muted", here.arrives <= now);
  });
}

/** Figures that move each second, which is how a quiet page shows that it is alive. */
function networkSummary({ stations, pga_gal }) {
  const peaks = pga_gal.filter((peak) => peak !== null);
  const peak = peaks.length ? `${rounded(peaks.reduce((a, b) => Math.max(a, b)))} gal` : "–";
  return { working: `${stations.filter((state) => state === "ok").length} / ${stations.length}`, peak };
}

function networkRows({ working, peak }) {
  const figure = (label, value) => h("div.box", h("dt", label), h("dd", h("bdi", { dir: "ltr" }, value)));
  return h("dl.pair.figures", figure(t("live.working"), working), figure(t("live.peak"), peak));
}

function listOthers(lesser) {
  const row = ({ quake, here, phase, exercise }) =>
    h(
      "li.row",
      chip(here.mmi),
      h("span.grow", `${size(quake.magnitude)} · ${clockTime(quake.origin_time)}`),
      phase === "cancelled" && h("span.tag", t("cancelled")),
      exercise && h("span.tag.exercise", t("banner.exercise")),
    );
  return [h("h2", t("live.others")), h("ul.rows", lesser.map(row))];
}

// Each station's health, with its live trace.

import { api } from "../core/api.js";
import { every, fill, h, redrawn, setText } from "../core/dom.js";
import { chip } from "../core/intensity.js";
import { fixed, rounded, t } from "../core/words.js";
import { drawGround } from "../map/ground.js";
import { Trace } from "../parts/trace.js";

const PAGE = 12;
const DETAILS_EVERY_MS = 10_000;

export default function stations(context) {
  const { chart, lead, rest, signal, live } = context;
  const [summary, list, pager] = [h("p.muted"), h("div.stack"), h("div.wrap")];
  const search = h("input", {
    type: "search",
    placeholder: t("stations.find"),
    "aria-label": t("stations.find"),
    onchange: () => turnTo(0),
  });
  const ground = drawGround(chart, live, signal);
  let [rows, listed, source, details] = [[], null, null, new Map()];
  fill(lead, h("h1", t("nav.stations")), summary);
  fill(rest, search, list, pager);
  chart.furnish(["station", "silent"]);
  signal.addEventListener("abort", () => source?.close());

  /** Stations in trouble come first. The order then holds, so that rows do not jump about. */
  function turnTo(first) {
    const works = (i) => live.second?.stations[i] === "ok";
    const matches = (i) => live.stations[i].id.toLowerCase().includes(search.value.trim().toLowerCase());
    const found = [...live.stations.keys()].filter(matches).sort((a, b) => works(a) - works(b));
    rows = found.slice(first, first + PAGE).map((i) => stationRow(live.stations[i], i));
    fill(
      list,
      rows.map(({ element }) => element),
    );
    fill(
      pager,
      first > 0 && h("button", { onclick: () => turnTo(first - PAGE) }, t("previous")),
      first + PAGE < found.length && h("button", { onclick: () => turnTo(first + PAGE) }, t("next")),
    );
    chart.labels.pin(
      rows.map(({ station }) => ({ ...station, name: station.id })),
      { stations: rows.map(({ station }) => station) },
    );
    source?.close();
    if (!rows.length) return;
    source = new EventSource(
      `api/live/traces?${new URLSearchParams(rows.map(({ station }) => ["station", station.id]))}`,
    );
    source.addEventListener("traces", ({ data }) => {
      for (const run of JSON.parse(data))
        rows.find(({ station }) => run.channel.startsWith(`${station.id}.`))?.trace.add(run);
      rows.forEach(({ trace }) => trace.draw(live.now()));
    });
  }

  every(250, signal, () => {
    ground();
    if (listed !== live.stations && live.second) {
      listed = live.stations;
      if (listed.length) chart.home = listed[0];
      chart.frame(listed);
      turnTo(0);
    }
    const working = live.second?.stations.filter((state) => state === "ok").length;
    setText(
      summary,
      live.second
        ? t("stations.working", { n: working, total: live.stations.length })
        : t(`state.${live.link === "lost" ? "lost" : "connecting"}`),
    );
    rows.forEach((row) => row.update(live.second, details.get(row.station.id)));
  });
  // Counters change slowly, and are not worth pushing to every page.
  every(DETAILS_EVERY_MS, signal, async () => {
    const status = await api("../status").catch(() => null);
    details = new Map(status?.stations.map((station) => [station.id, station]));
  });
}

function stationRow(station, i) {
  const [head, foot, canvas] = [
    h("div.row"),
    h("small.muted"),
    h("canvas.trace", { role: "img", "aria-label": t("stations.trace") }),
  ];
  const draw = redrawn(head);
  return {
    station,
    trace: new Trace(canvas),
    element: h("div.box.station", head, canvas, foot),
    update(second, detail) {
      const [state, peak] = [second?.stations[i] ?? "waiting", second?.pga_gal[i] ?? null];
      draw([state, peak], () => [
        h("strong.grow", h("bdi", station.id)),
        peak !== null && [h("bdi.muted", { dir: "ltr" }, `${rounded(peak)} gal`), chip(second.mmi[i])],
        h(`span.tag.${state === "ok" ? "good" : "bad"}`, t(`station.${state}`)),
      ]);
      setText(foot, detail ? faults(detail) : "");
    },
  };
}

function faults({ latency_s, gaps, clipping, clock_suspect }) {
  const delay = latency_s !== null && t("stations.delay", { s: fixed(latency_s, 1) });
  return [
    delay,
    t("stations.gaps", { n: gaps }),
    clipping && t("stations.clipping"),
    clock_suspect && t("stations.clock"),
  ]
    .filter(Boolean)
    .join(" · ");
}

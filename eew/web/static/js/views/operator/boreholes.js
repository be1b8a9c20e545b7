// Borehole profiles: look at each, and approve or reject it.

import { fill, h } from "../../core/dom.js";
import { dateTime, fixed, position, t } from "../../core/words.js";
import { failure, load } from "../../parts/forms.js";
import { uploadForm } from "../../parts/upload.js";

const PAGE = 20;

export default function boreholes(context) {
  const { chart, rest, live, signal, ask, token } = context;
  const list = h("div.stack");

  const show = (offset) =>
    load(list, async () => {
      const { boreholes: found } = await ask(`boreholes?limit=${PAGE}&offset=${offset}`);
      const decide = (hole, verb) =>
        ask(`boreholes/${hole.id}/${verb}`, { method: "POST" }).then(
          () => show(offset),
          (error) => list.prepend(failure(error)),
        );
      if (!signal.aborted)
        chart.labels.pin([...found.map((hole) => ({ ...hole, chosen: hole.state === "pending" })), ...live.targets]);
      return [
        found.length ? found.map((hole) => profile(hole, decide)) : h("p.muted", t("borehole.none")),
        h(
          "div.wrap",
          offset > 0 && h("button", { onclick: () => show(offset - PAGE) }, t("previous")),
          found.length === PAGE && h("button", { onclick: () => show(offset + PAGE) }, t("next")),
        ),
      ];
    });
  fill(
    rest,
    h(
      "details",
      h("summary", t("borehole.title")),
      uploadForm(context, token, () => show(0)),
    ),
    list,
  );
  show(0);
}

function profile(hole, decide) {
  const fastest = Math.max(...hole.layers.map((layer) => layer.vs_m_s));
  const layer = ({ top_m, bottom_m, vs_m_s }) => [
    h("span", `${+top_m.toFixed(1)}–${+bottom_m.toFixed(1)} m`),
    h("progress", { max: fastest, value: vs_m_s, "aria-hidden": "true" }),
    h("span", `${fixed(vs_m_s)} m/s`),
  ];
  return h(
    "div.box.borehole",
    h(
      "div.row",
      h("strong.grow", h("bdi", hole.name)),
      h(`span.tag${hole.state === "approved" ? ".good" : ""}`, t(`borehole.${hole.state}`)),
    ),
    h("p", t("borehole.result", { vs30: fixed(hole.vs30), site: hole.site_class })),
    h("small.muted", position(hole), " · ", h("bdi", hole.uploader), " · ", dateTime(hole.uploaded_at)),
    h("div.layers", { dir: "ltr" }, hole.layers.map(layer)),
    hole.layer_count > hole.layers.length && h("p.muted", t("more", { n: hole.layer_count - hole.layers.length })),
    hole.notes.map((note) => h("p.failure", { lang: "en", dir: "ltr" }, note)),
    h(
      "div.wrap",
      hole.state !== "approved" &&
        h("button.primary", { onclick: () => decide(hole, "approve") }, t("borehole.approve")),
      hole.state !== "rejected" && h("button", { onclick: () => decide(hole, "reject") }, t("borehole.reject")),
    ),
  );
}

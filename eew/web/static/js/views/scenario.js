// A scenario that anyone can ask for. Its address holds its numbers, so a shared link works for ever.

import { api } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { t } from "../core/words.js";
import { choice, field, form, number, showTargets, sourceFields, waiting } from "../parts/forms.js";
import { showMap } from "../parts/shakemap.js";

const NUMBERS = ["latitude", "longitude", "depth_km", "magnitude", "vs30", "strike_deg"];

export default async function scenario(context) {
  const { lead, rest, query, name, settings } = context;
  const given = Object.fromEntries(query);
  if (name === "map") return result(context, given);
  const models = settings.models.map((model) => [model, model]);
  const fields = [
    sourceFields(context, given),
    h(
      "details",
      h("summary", t("scenario.more")),
      h(
        "div.stack",
        field(t("scenario.model"), choice("model", models, given.model ?? settings.model)),
        h(
          "div.pair",
          field("Vs30 (m/s)", number("vs30", 50, 5000, given.vs30, false)),
          field(t("scenario.strike"), number("strike_deg", 0, 360, given.strike_deg, false)),
        ),
      ),
    ),
  ];
  fill(lead, h("h1", t("scenario.title")), h("p.muted", t("scenario.help")));
  fill(
    rest,
    form(fields, t("scenario.draw"), (values) => {
      location.hash = `#/scenario/map?${new URLSearchParams(Object.entries(values).filter(([, value]) => value !== ""))}`;
    }),
  );
  return showTargets(context);
}

async function result(context, given) {
  const { lead, rest, query, signal } = context;
  const change = h("a.button", { href: `#/scenario?${query}` }, t("scenario.change"));
  fill(lead, h("h1", t("scenario.title")), change);
  fill(rest, waiting(t("event.drawing")));
  const numbers = NUMBERS.filter((key) => key in given).map((key) => [key, Number(given[key])]);
  const about = await api("scenarios", { body: { ...Object.fromEntries(numbers), model: given.model } });
  await showMap(context, about, `maps/${about.id}`);
  if (!signal.aborted) lead.append(change);
}

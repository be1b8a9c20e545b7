// Asking to be warned by email.

import { api } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { numeral, shakingWord } from "../core/intensity.js";
import { language, t } from "../core/words.js";
import { choice, field, form, showTargets } from "../parts/forms.js";
import { targetOptions } from "../parts/picker.js";

export default function subscribe(context) {
  const { lead, rest, live, viewer } = context;
  const thresholds = [3, 4, 5, 6, 7].map((mmi) => [mmi, `${numeral(mmi)} · ${shakingWord(mmi)}`]);
  const fields = [
    field(
      t("email"),
      h("input", { name: "address", type: "email", required: true, maxlength: 254, autocomplete: "email", dir: "ltr" }),
    ),
    field(
      t("live.place"),
      h(
        "select",
        { name: "target" },
        targetOptions(live.targets, viewer.place()?.name),
        h("option", { value: "" }, t("subscribe.nowhere")),
      ),
    ),
    field(t("subscribe.from"), choice("min_mmi", thresholds, 4)),
    h("p.note", t("subscribe.slow")),
  ];
  fill(lead, h("h1", t("subscribe.title")), h("p.muted", t("subscribe.help")));
  fill(
    rest,
    form(fields, t("nav.subscribe"), async ({ address, target, min_mmi }) => {
      await api("subscriptions", { body: { address, target: target || null, min_mmi: Number(min_mmi), language } });
      return h("p.success", { role: "status" }, t("subscribe.sent"));
    }),
  );
  showTargets(context);
}

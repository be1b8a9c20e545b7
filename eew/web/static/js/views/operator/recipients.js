// Who is told: list, add, unblock and remove.

import { fill, h } from "../../core/dom.js";
import { LANGUAGES, language, rounded, t } from "../../core/words.js";
import { check, choice, failure, field, form, load, number } from "../../parts/forms.js";
import { targetOptions } from "../../parts/picker.js";

const PAGE = 50;

export default function recipients({ rest, live, ask }) {
  const list = h("div.stack");

  const show = (offset) =>
    load(list, async () => {
      const { total, recipients: found } = await ask(`recipients?limit=${PAGE}&offset=${offset}`);
      const act = (path, method) =>
        ask(path, { method }).then(
          () => show(offset),
          (error) => list.prepend(failure(error)),
        );
      return [
        h("h2", t("recipients.count", { n: total })),
        h(
          "ul.rows",
          found.map((recipient) => row(recipient, act)),
        ),
        h(
          "div.wrap",
          offset > 0 && h("button", { onclick: () => show(offset - PAGE) }, t("previous")),
          offset + PAGE < total && h("button", { onclick: () => show(offset + PAGE) }, t("next")),
        ),
      ];
    });

  const fields = [
    h(
      "div.pair",
      field(t("name"), h("input", { name: "name", required: true, maxlength: 200, dir: "auto" })),
      field(
        t("recipients.channel"),
        choice(
          "channel",
          ["email", "sms", "webhook", "ntfy", "mqtt"].map((name) => [name, name]),
        ),
      ),
    ),
    field(t("recipients.address"), h("input", { name: "address", dir: "ltr" })),
    field(
      t("recipients.place"),
      h(
        "select",
        { name: "target" },
        h("option", { value: "" }, t("recipients.everywhere")),
        targetOptions(live.targets),
      ),
    ),
    h(
      "div.pair",
      field(t("subscribe.from"), number("min_mmi", 0, 12, null, false)),
      field(t("recipients.chance"), number("percent", 1, 99, null, false)),
    ),
    field(t("language"), choice("language", Object.entries(LANGUAGES), language)),
    check(t("recipients.exercises"), { name: "exercises" }),
  ];
  const add = form(fields, t("recipients.add"), async ({ target, min_mmi, percent, exercises, ...plain }) => {
    const body = {
      ...plain,
      targets: target ? [target] : [],
      min_mmi: min_mmi ? Number(min_mmi) : null,
      min_chance: percent ? percent / 100 : undefined,
      exercises: Boolean(exercises),
    };
    const { secret } = await ask("recipients", { body });
    show(0);
    return h(
      "p.success",
      { role: "status" },
      secret ? [t("recipients.secret"), " ", h("code", secret)] : t("recipients.added"),
    );
  });
  fill(rest, h("details", h("summary", t("recipients.add")), add), list);
  show(0);
}

function row({ name, channel, address, targets, min_mmi, min_pga_g, min_chance, exercises, source, blocked }, act) {
  const path = `recipients/${encodeURIComponent(name)}`;
  const terms = [
    targets.join(", ") || t("recipients.everywhere"),
    min_mmi !== null && `≥ ${min_mmi}`,
    min_pga_g !== null && `≥ ${min_pga_g} g`,
    t("recipients.likely", { percent: rounded(100 * min_chance) }),
    exercises && t("history.exercise"),
  ];
  return h(
    "li.row",
    h(
      "span.grow",
      h("strong", h("bdi", name)),
      h("small", h("bdi", `${channel} ${address}`)),
      h("small", terms.filter(Boolean).join(" · "), " ", blocked && h("span.tag.bad", blocked)),
    ),
    blocked && h("button", { onclick: () => act(`${path}/unblock`, "POST") }, t("recipients.unblock")),
    source === "api" &&
      h(
        "button",
        { onclick: () => confirm(t("recipients.sure", { name })) && act(path, "DELETE") },
        t("recipients.remove"),
      ),
  );
}

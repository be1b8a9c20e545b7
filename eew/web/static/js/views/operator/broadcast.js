// An earthquake entered by hand: place it, see who would be told, confirm, send.

import { fill, h } from "../../core/dom.js";
import { chip } from "../../core/intensity.js";
import { clockTime, position, size, t } from "../../core/words.js";
import { check, choice, field, form, number, sourceFields, sourceOf } from "../../parts/forms.js";

const MOST_LISTED = 50;

export default function broadcast(context) {
  const { chart, rest, live, ask } = context;
  const review = h("div");
  let edits = 0;
  const fields = [
    h("p.note", t("broadcast.help")),
    sourceFields(context),
    h(
      "div.pair",
      field(t("broadcast.ago"), number("ago", 0, 590, 0)),
      field(
        t("broadcast.kind"),
        choice(
          "status",
          [
            ["exercise", t("broadcast.exercise")],
            ["actual", t("broadcast.actual")],
          ],
          "exercise",
        ),
      ),
    ),
  ];
  const entry = form(fields, t("broadcast.preview"), async (values) => {
    // What is sent is this very object, so a second try after a lost reply is the same earthquake.
    const quake = {
      ...sourceOf(values),
      status: values.status,
      origin_time: new Date((live.now() - values.ago) * 1000).toISOString(),
    };
    const asked = ++edits;
    const preview = await ask("events/preview", { body: quake });
    if (asked !== edits) return;
    const forecasts = new Map(preview.forecasts.map((forecast) => [forecast.target, forecast.mmi]));
    chart.labels.pin(
      live.targets.map((target) => ({ ...target, mmi: forecasts.get(target.name) })),
      { epicentre: quake },
    );
    fill(review, confirmation(quake, preview, ask)).scrollIntoView({ block: "nearest" });
  });
  // Only what was previewed can be sent.
  entry.addEventListener("input", () => {
    edits++;
    fill(review);
    chart.labels.pin(live.targets);
  });
  fill(rest, entry, review);
}

function confirmation(quake, { recipients, channels, targets, forecasts }, ask) {
  const real = quake.status === "actual";
  const strongest = forecasts.reduce((a, b) => (b.mmi > a.mmi ? b : a));
  const counts = Object.entries(channels)
    .map(([channel, n]) => `${channel} ${n}`)
    .join(" · ");
  const row = ({ recipient, channel, kind, seconds_left, text }) =>
    h(
      "li.row",
      h("span.grow", h("bdi", recipient), h("small", channel, text && [" · ", h("bdi", text)])),
      kind === "shutdown" && h("span.tag.bad", t("broadcast.shutdown")),
      h("b", t("seconds", { n: Math.max(0, Math.floor(seconds_left)) })),
    );
  const send = form(
    real && check(t("broadcast.sure"), { required: true }),
    t(`broadcast.send.${quake.status}`),
    async () => {
      const { id } = await ask("events", { body: quake });
      location.hash = `#/operator/events?${new URLSearchParams({ id })}`;
    },
  );
  return h(
    `div.box.review.${quake.status}`,
    h(`p.mark.${quake.status}`, t(`broadcast.${quake.status}`)),
    h("strong", [size(quake.magnitude), position(quake), clockTime(quake.origin_time)].join(" · ")),
    h("div.row", chip(strongest.mmi), h("span.grow", t("broadcast.strongest", { place: strongest.target }))),
    h("p", t("broadcast.told", { n: recipients.length, places: targets.length }), " ", h("bdi.muted", counts)),
    send,
    h("ul.rows", recipients.slice(0, MOST_LISTED).map(row)),
    recipients.length > MOST_LISTED && h("p.muted", t("more", { n: recipients.length - MOST_LISTED })),
  );
}

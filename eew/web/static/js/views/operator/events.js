// Recent earthquakes, each with its delivery report and the means to cancel it.

import { every, fill, h, redrawn } from "../../core/dom.js";
import { clockTime, fixed, t } from "../../core/words.js";
import { epicentre } from "../../map/waves.js";
import { check, failure, field, form } from "../../parts/forms.js";
import { quakeList, tags } from "../../parts/quakes.js";
import { headline } from "../../parts/shakemap.js";

const MOST_LISTED = 200;
const REPORT_EVERY_MS = 2000;

export default async function events(context) {
  const { rest, query, ask } = context;
  if (query.has("id")) return one(context, `events/${encodeURIComponent(query.get("id"))}`);
  const { events: found } = await ask("events?limit=50");
  return fill(
    rest,
    found.length
      ? quakeList(found, ({ id }) => `#/operator/events?${new URLSearchParams({ id })}`)
      : h("p.muted", t("history.none")),
  );
}

async function one({ chart, rest, signal, ask, reopen }, path) {
  const [{ properties: quake }] = (await ask(`${path}.geojson`)).features;
  const report = h("div");
  const draw = redrawn(report);
  const fields = [
    field(t("cancel.reason"), h("input", { name: "reason", maxlength: 200, dir: "auto" })),
    check(t("cancel.sure"), { required: true }),
  ];
  const cancel = form(fields, t("cancel.send"), async ({ reason }) => {
    await ask(`${path}/cancel`, { body: { reason } });
    reopen();
  });
  chart.marker(quake, epicentre()).addTo(chart.layer(signal));
  fill(
    rest,
    headline(quake, quake.status, null, h("p", tags({ ...quake, status: "actual" }), " ", h("bdi", quake.reason))),
    quake.state !== "cancelled" && h("div.box.review.actual", cancel),
    h("div", h("h2", t("report.title")), report),
  );
  every(REPORT_EVERY_MS, signal, () =>
    ask(`${path}/deliveries`).then(
      (found) => draw(found, () => delivered(found)),
      (error) => draw(error.message, () => failure(error)),
    ),
  );
}

/** Those who were not told come first. */
function delivered({ recipients, told_in_time, public: outlets }) {
  const lines = [...recipients, ...outlets].sort((a, b) => Boolean(a.told_at) - Boolean(b.told_at));
  const row = ({ recipient, channel, outcome, told_at, seconds_left, error, sent, cancellation }) =>
    h(
      "li.row",
      h(
        "span.grow",
        h("bdi", recipient),
        h(
          "small",
          h(
            "bdi",
            [channel, told_at && clockTime(told_at), sent.cancel && t("report.cancelled"), error]
              .filter(Boolean)
              .join(" · "),
          ),
        ),
      ),
      cancellation && !["sent", "delivered"].includes(cancellation) && h("span.tag.bad", t("report.uncancelled")),
      told_at && h("b", t("seconds", { n: fixed(seconds_left, 1) })),
      h(`span.tag.${told_at ? "good" : "bad"}`, told_at ? t("report.told") : outcome),
    );
  return [
    h("p", t("report.summary", { n: told_in_time, total: recipients.length })),
    h("ul.rows", lines.slice(0, MOST_LISTED).map(row)),
    lines.length > MOST_LISTED && h("p.muted", t("more", { n: lines.length - MOST_LISTED })),
  ];
}

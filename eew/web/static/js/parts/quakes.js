// A list of past earthquakes, each with the town that it was near.

import { api } from "../core/api.js";
import { h, setText } from "../core/dom.js";
import { chip } from "../core/intensity.js";
import { dateTime, position, size, t, whereabouts } from "../core/words.js";

export function tags({ status, state }) {
  return [
    status !== "actual" && h("span.tag.exercise", t("banner.exercise")),
    state === "cancelled" && h("span.tag", t("cancelled")),
  ];
}

export const eventLink = ({ id }) => `#/event/${encodeURIComponent(id)}`;

/** The coordinates show at once, and give way to names when those come. At most 50 events. */
export function quakeList(events, linkOf = eventLink) {
  const names = events.map((event) => h("span", position(event)));
  const positions = events.map(({ latitude, longitude }) => [latitude, longitude]);
  if (events.length) {
    api("places/describe", { body: { positions } }).then(
      ({ near }) => near.forEach((n, i) => setText(names[i], whereabouts(n, events[i]))),
      () => {},
    );
  }
  const row = (event, i) =>
    h(
      "li",
      h(
        "a.row",
        { href: linkOf(event) },
        chip(event.max_mmi),
        h(
          "span.grow",
          h("strong", h("bdi", size(event.magnitude)), " · ", names[i]),
          h("small", dateTime(event.origin_time), " ", tags(event)),
        ),
      ),
    );
  return h("ul.rows", events.map(row));
}

// The operator's desk: the login, and the way to its four pages.

import { api } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { session } from "../core/memory.js";
import { t } from "../core/words.js";
import { field, form, showTargets } from "../parts/forms.js";
import boreholes from "./operator/boreholes.js";
import broadcast from "./operator/broadcast.js";
import events from "./operator/events.js";
import recipients from "./operator/recipients.js";

const PAGES = { broadcast, events, recipients, boreholes };

export default async function operator(context) {
  const { lead, signal, name, reopen } = context;
  const token = session.get("token");
  const leave = () => {
    session.set("token", null);
    reopen();
  };
  showTargets(context);
  if (!token) return login(context);

  const ask = (path, options) =>
    api(path, { ...options, token }).catch((error) => {
      if (error.status === 401) leave();
      throw error;
    });
  const who = await ask("operator");
  if (signal.aborted) return undefined;
  const page = Object.hasOwn(PAGES, name) ? name : "broadcast";
  const tab = (key) =>
    h("a", { href: `#/operator/${key}`, "aria-current": key === page && "page" }, t(`operator.${key}`));
  fill(
    lead,
    h(
      "div.row",
      h("h1.grow", t("nav.operator")),
      h("bdi.muted", who.name),
      h("button", { onclick: leave }, t("operator.leave")),
    ),
    h("nav.tabs", Object.keys(PAGES).map(tab)),
  );
  return PAGES[page]({ ...context, ask, token });
}

function login({ lead, rest, reopen }) {
  const input = h("input", {
    name: "token",
    type: "password",
    required: true,
    autocomplete: "current-password",
    dir: "ltr",
  });
  fill(lead, h("h1", t("nav.operator")), h("p.muted", t("operator.help")));
  fill(
    rest,
    form(field(t("operator.token"), input), t("operator.enter"), async (values) => {
      const token = values.token.trim();
      if (/[^ -~]/.test(token)) throw new Error(t("operator.wrong")); // a header could not even carry it
      await api("operator", { token }).catch((error) =>
        Promise.reject(error.status === 401 ? new Error(t("operator.wrong")) : error),
      );
      session.set("token", token);
      reopen();
    }),
  );
}

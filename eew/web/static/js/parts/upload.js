// The form with which a verified user, or an operator, uploads a borehole profile.

import { api } from "../core/api.js";
import { h } from "../core/dom.js";
import { fixed, t } from "../core/words.js";
import { field, form, positionFields } from "./forms.js";

const MOST_BYTES = 2 ** 20;

export function uploadForm(context, token, uploaded = () => {}) {
  const fields = [
    h("p.note", t("borehole.help")),
    field(t("borehole.file"), h("input", { name: "file", type: "file", required: true })),
    positionFields(context, {}, false),
  ];
  return form(fields, t("borehole.upload"), async ({ file, latitude, longitude }) => {
    if (file.size > MOST_BYTES) throw new Error(t("borehole.large"));
    const query = new URLSearchParams({
      name: file.name.slice(-100),
      ...(latitude && { latitude }),
      ...(longitude && { longitude }),
    });
    const hole = await api(`boreholes?${query}`, { body: file, token });
    uploaded();
    return h(
      "p.success",
      { role: "status" },
      t("borehole.received", { vs30: fixed(hole.vs30), site: hole.site_class }),
    );
  });
}

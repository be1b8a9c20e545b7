// The page behind the link in a subscriber's emails: confirm, unsubscribe, and upload boreholes.

import { api } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { numeral } from "../core/intensity.js";
import { t } from "../core/words.js";
import { form, showTargets } from "../parts/forms.js";
import { uploadForm } from "../parts/upload.js";

export default async function subscription(context) {
  const { lead, rest, name: token } = context;
  const say = (title, text) => fill(lead, h("h1", t(title)), text && h("p.muted", text));
  showTargets(context);

  function show({ state, target, min_mmi }) {
    say(`subscription.${state}`, target && t("subscription.terms", { place: target, intensity: numeral(min_mmi) }));
    if (state === "pending") {
      fill(
        rest,
        form([], t("confirm"), async () => show(await api("subscription/confirm", { method: "POST", token }))),
      );
      return;
    }
    const leave = form([], t("subscription.leave"), async () => {
      await api("subscription", { method: "DELETE", token });
      say("subscription.ended");
      fill(rest);
    });
    fill(rest, leave, h("details", h("summary", t("borehole.title")), uploadForm(context, token)));
  }

  try {
    show(await api("subscription", { token }));
  } catch (error) {
    if (error.status !== 404) throw error;
    say("subscription.lapsed");
  }
}

// What surrounds every view: the header, and the banners that say when the page is not what it seems.

import { soundOn, switchSound } from "../core/alarm.js";
import { fill, h, icon, redrawn, setText } from "../core/dom.js";
import { chip } from "../core/intensity.js";
import { LANGUAGES, clockTime, language, t } from "../core/words.js";

const drawBanners = redrawn(document.getElementById("banners"));

export class Frame {
  #drawState;
  #drawSound;
  #soundButton;
  #clock;

  /** Builds the header anew, for a view and a language. */
  build(settings, current, chooseLanguage) {
    const tabs = [
      "live",
      "history",
      "stations",
      settings.scenarios && "scenario",
      settings.subscriptions && "subscribe",
      "operator",
    ];
    const tab = (name) =>
      h(
        "a",
        { href: `#/${name}`, "aria-current": name === current && "page" },
        icon(name),
        h("span", t(`nav.${name}`)),
      );
    const languages = Object.entries(LANGUAGES).map(([code, name]) =>
      h("option", { value: code, lang: code, selected: code === language }, name),
    );
    const state = h("span.state");
    // The press itself wakes the sound, so what the button showed decides, and not how things stand by the click.
    let wasOn = null;
    this.#soundButton = h("button.sound", {
      onpointerdown: () => (wasOn = soundOn()),
      onkeydown: () => (wasOn = soundOn()),
      onclick: () => {
        switchSound(!(wasOn ?? soundOn()));
        wasOn = null;
      },
    });
    [this.#drawState, this.#drawSound, this.#clock] = [redrawn(state), redrawn(this.#soundButton), h("time.clock")];
    fill(
      document.getElementById("top"),
      h("a.brand", { href: "#/live" }, h("img", { src: "static/icons/icon.svg", alt: "" }), h("bdi", settings.title)),
      h("nav", tabs.filter(Boolean).map(tab)),
      state,
      this.#clock,
      this.#soundButton,
      h(
        "select.language",
        { "aria-label": t("language"), onchange: ({ target }) => chooseLanguage(target.value) },
        languages,
      ),
    );
  }

  /** `leading` is the live outlook for the viewer's place, if there is one. */
  update(live, place, leading, view) {
    const state = live.link === "up" ? live.health : live.link;
    this.#drawState(state, () => [h(`i.${state}`), t(`state.${state}`)]);
    this.#drawSound(soundOn(), () => [
      icon(soundOn() ? "sound" : "mute"),
      h("span", t(soundOn() ? "sound.on" : "sound.off")),
    ]);
    this.#soundButton.classList.toggle("off", !soundOn());
    setText(this.#clock, live.link === "up" ? clockTime(live.now()) : "");

    // Beside a past earthquake, which may have been real, only the strip speaks of a drill that is under way.
    const exercise = leading ? leading.exercise && (live.exercise || view !== "event") : live.exercise;
    const kinds = [
      state === "lost" && "lost",
      state === "blind" && (live.starting ? "starting" : "blind"),
      view === "replay" ? "replay" : exercise && "exercise",
    ].filter(Boolean);
    const elsewhere = leading?.alarming && view !== "live" && !(view === "replay" && leading.exercise) ? leading : null;
    const key = [
      language,
      kinds,
      elsewhere && [place.name, elsewhere.phase, elsewhere.exercise, elsewhere.strong, elsewhere.here.mmi],
    ];
    drawBanners(key, () => [kinds.map(banner), elsewhere && strip(place, elsewhere)]);
    setText(
      document.querySelector(".strip b"),
      elsewhere?.phase === "coming" ? t("seconds", { n: elsewhere.secondsLeft }) : t("now"),
    );
    document.body.dataset.mode = kinds.find((kind) => kind === "replay" || kind === "exercise") ?? "";
    document.body.classList.toggle("stale", state === "lost" && view !== "replay");
  }
}

function banner(kind) {
  const picture = { lost: "lost", blind: "blind", starting: "blind", exercise: "info", replay: "play" }[kind];
  return h(
    `p.banner.${kind}`,
    h("span", icon(picture), h("strong", t(`banner.${kind}`)), h("span", t(`banner.${kind}.more`))),
  );
}

/** The warning in one line, for a viewer who is busy with another view. */
function strip(place, { here, strong, exercise }) {
  const words = [exercise && t("banner.exercise"), t("card.warning"), place.name].filter(Boolean).join(" · ");
  return h(
    `a.banner.strip.${strong ? "strong" : "light"}`,
    { href: "#/live" },
    h("span", icon("warn"), h("strong", words), chip(here.mmi), h("b", { "aria-hidden": "true" })),
  );
}

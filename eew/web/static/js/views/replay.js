// A record played in the browser, in a scene of its own that has its own clock and makes no sound.

import { api } from "../core/api.js";
import { every, fill, h, icon, redrawn, setText } from "../core/dom.js";
import { Scene } from "../core/scene.js";
import { dateTime, t } from "../core/words.js";
import { choice, waiting } from "../parts/forms.js";
import { stage } from "../parts/stage.js";

const LEAD_IN_S = 5;

export default async function replay(context) {
  const { lead, rest, signal, name, viewer } = context;
  fill(lead, h("h1", h("bdi", name)), waiting(t("replay.preparing")));
  const film = await api(`replays/${encodeURIComponent(name)}`);
  if (signal.aborted) return;
  const player = new Player(film);
  let chosen = null;
  const fallback = telling(film);
  fill(lead, controls(player, signal));
  fill(rest);
  stage(context, player.scene, {
    place: () => player.scene.target(chosen, viewer.place()?.name, fallback),
    choose: (place) => (chosen = place),
  });
}

class Player {
  speed = 1;
  playing = true;
  #time;
  #at = performance.now();
  #seconds = 0;
  #quakes = 0;

  constructor(film) {
    this.film = film;
    this.scene = Object.assign(new Scene(() => this.#advance()), { link: "up", replay: true });
    this.scene.takeNetwork(film);
    this.seek(Math.max(film.start, (film.quakes[0]?.origin_time ?? 0) - LEAD_IN_S));
  }

  seek(time) {
    [this.#time, this.#at, this.#seconds, this.#quakes] = [time, performance.now(), 0, 0];
    this.scene.quakes.clear();
  }

  #advance() {
    const { film, scene } = this;
    const at = performance.now();
    if (this.playing) this.#time = Math.min(film.end, this.#time + ((at - this.#at) / 1000) * this.speed);
    this.#at = at;
    this.playing &&= this.#time < film.end;
    while (film.seconds[this.#seconds]?.time <= this.#time) scene.takeSecond(film.seconds[this.#seconds++]);
    while (film.quakes[this.#quakes]?.issued_at <= this.#time) scene.takeQuake(film.quakes[this.#quakes++]);
    return this.#time;
  }
}

/** The place that shows a warning best: the hardest shaken of those that had some seconds. */
function telling({ quakes }) {
  const warned = quakes.flatMap(({ forecasts: { target, mmi, s_arrival }, issued_at }) =>
    target
      .map((name, i) => ({ name, mmi: mmi[i] ?? 0, left: s_arrival[i] - issued_at }))
      .filter(({ left }) => left > 8),
  );
  return warned.reduce((a, b) => (b.mmi > a.mmi ? b : a), warned[0])?.name;
}

function controls(player, signal) {
  const { film, scene } = player;
  const slider = h("input.grow", {
    type: "range",
    min: 0,
    max: Math.ceil(film.end - film.start),
    "aria-label": t("replay.time"),
    oninput: () => player.seek(film.start + slider.valueAsNumber),
  });
  const speed = choice(
    "speed",
    [1, 2, 5, 10].map((times) => [times, `${times}×`]),
  );
  const [button, clock] = [h("button", { onclick: toggle }), h("span")];
  const drawButton = redrawn(button);
  speed.setAttribute("aria-label", t("replay.speed"));
  speed.onchange = () => (player.speed = Number(speed.value));

  function toggle() {
    if (scene.now() >= film.end) player.seek(film.start);
    player.playing = !player.playing;
  }

  every(200, signal, () => {
    const action = player.playing ? "pause" : "play";
    slider.value = scene.now() - film.start;
    setText(clock, dateTime(scene.now()));
    drawButton(action, () => [icon(action), h("span.unseen", t(`replay.${action}`))]);
  });
  return h(
    "div.box.player",
    h("div.picker", button, slider, speed),
    h("small.muted", h("bdi", film.name), " · ", clock, " ", film.synthetic && h("span.tag", t("replay.synthetic"))),
  );
}

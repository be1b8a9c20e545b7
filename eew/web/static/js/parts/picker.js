// The choice of the viewer's own place, from the list or by the nearest to where they are.

import { fill, h, icon } from "../core/dom.js";
import { language, t } from "../core/words.js";

/** The viewer's position. It rejects with a message for them. */
export function locate() {
  return new Promise((resolve, reject) => {
    const refuse = () => reject(new Error(t("error.position")));
    if (!navigator.geolocation) refuse();
    else
      navigator.geolocation.getCurrentPosition(({ coords }) => resolve(coords), refuse, {
        timeout: 15_000,
        maximumAge: 600_000,
      });
  });
}

export const locateButton = (onclick) =>
  h("button", { type: "button", title: t("locate"), "aria-label": t("locate"), onclick }, icon("locate"));

export function targetOptions(targets, chosen) {
  const names = targets.map(({ name }) => name).sort((a, b) => a.localeCompare(b, language));
  return names.map((name) => h("option", { value: name, selected: name === chosen }, name));
}

export function placePicker(scene, viewer) {
  const note = h("p.note", { role: "status" });
  const select = h("select", { id: "place", onchange: chooseListed });
  let listed;

  function chooseListed() {
    viewer.choose(select.value);
    fill(note);
  }

  // The position is compared here, and never sent.
  async function chooseNearest() {
    try {
      const { latitude, longitude } = await locate();
      const km = (target) => L.latLng(latitude, longitude).distanceTo([target.latitude, target.longitude]) / 1000;
      const nearest = scene.targets.reduce((a, b) => (km(b) < km(a) ? b : a));
      viewer.choose(nearest.name);
      note.textContent = t("live.nearest", { place: nearest.name, km: Math.round(km(nearest)) });
    } catch (error) {
      note.textContent = error.message;
    }
  }

  return {
    element: h(
      "div",
      h("div.picker", h("label", { for: "place" }, t("live.place")), select, locateButton(chooseNearest)),
      note,
    ),
    update() {
      const { name } = viewer.place();
      if (listed !== scene.targets) fill(select, targetOptions(scene.targets, name));
      listed = scene.targets;
      if (select.value !== name) select.value = name;
    },
  };
}

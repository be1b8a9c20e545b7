// Intensity is always a numeral as well as a colour, so nothing rests on telling colours apart.

import { h } from "./dom.js";
import { t } from "./words.js";

/** The service's own legend: ten levels, each darker than the last. */
export let levels = [];

export function useLegend(legend) {
  levels = legend;
}

export const levelOf = (mmi) => Math.min(10, Math.max(1, Math.floor(mmi + 0.5)));
export const colourOf = (mmi) => levels[levelOf(mmi) - 1]?.colour ?? "#fff";
export const shakingWord = (mmi) => t(mmi === null ? "shaking.unknown" : `shaking.${levelOf(mmi)}`);
export const damageWord = (mmi) => t(`damage.${Math.max(4, levelOf(mmi))}`);

const NUMERALS = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X"];

export const numeral = (mmi) => (mmi === null ? "?" : NUMERALS[levelOf(mmi) - 1]);

export function chip(mmi) {
  const element = h("span.chip", { title: shakingWord(mmi), dir: "ltr" }, numeral(mmi));
  const level = mmi === null ? null : levels[levelOf(mmi) - 1];
  if (level) Object.assign(element.style, { background: level.colour, color: level.ink });
  return element;
}

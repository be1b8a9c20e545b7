// The viewer's language: texts, numbers and times.

export const LANGUAGES = { en: "English", ar: "العربية", el: "Ελληνικά", ko: "한국어" };

export let language = "en";
let texts = {};

/** Takes the first of the wishes that we speak. If its texts cannot be had, those in use stay. */
export async function speak(...wishes) {
  const wanted = wishes.map((wish) => wish?.slice(0, 2)).find((code) => code in LANGUAGES) ?? "en";
  try {
    texts = await (await fetch(`static/lang/${wanted}.json`)).json();
  } catch {
    return;
  }
  language = document.documentElement.lang = wanted;
  document.documentElement.dir = wanted === "ar" ? "rtl" : "ltr";
}

/** In Arabic each value is isolated, so that a Latin name or a negative number keeps its own order. */
export function t(key, values = {}) {
  const isolated = (value) => (language === "ar" ? `\u2068${value}\u2069` : value);
  return (texts[key] ?? key).replace(/\{(\w+)\}/g, (_, name) => isolated(values[name]));
}

// Western digits in every language, as on the map and in the exports.
const locale = () => `${language === "en" ? "en-GB" : language}-u-nu-latn`;

export const fixed = (value, decimals = 0) =>
  value.toLocaleString(locale(), { minimumFractionDigits: decimals, maximumFractionDigits: decimals });

export const rounded = (value) => value.toLocaleString(locale(), { maximumSignificantDigits: 3 });

const asDate = (time) => new Date(typeof time === "number" ? time * 1000 : time);

export const clockTime = (time) => asDate(time).toLocaleTimeString(locale(), { hourCycle: "h23", timeStyle: "medium" });

export function dateTime(time) {
  const day = asDate(time).toLocaleDateString(locale(), { day: "numeric", month: "short", year: "numeric" });
  return `${day} · ${asDate(time).toLocaleTimeString(locale(), { hourCycle: "h23", timeZoneName: "short" })}`;
}

export const size = (magnitude) => (magnitude === null ? t("size.unknown") : `M${fixed(magnitude, 1)}`);

export const position = ({ latitude, longitude }) => `\u2066${latitude.toFixed(2)}, ${longitude.toFixed(2)}\u2069`;

export const townName = (town) => town.names?.[language] ?? town.name;

/** "18 km N of Ridgecrest", or the coordinates of `source` where no town is near. */
export function whereabouts(near, source) {
  if (!near) return position(source);
  const town = townName(near.town);
  return near.distance_km < 3
    ? town
    : t("near", { km: near.distance_km, direction: t(`compass.${near.direction}`), town });
}

// What the browser remembers. Where storage is forbidden, it is remembered until the page closes.

function memory(storageName) {
  const held = new Map();
  return {
    get(key) {
      try {
        return held.has(key) ? held.get(key) : JSON.parse(window[storageName].getItem(`eew.${key}`));
      } catch {
        return null;
      }
    },
    set(key, value) {
      held.set(key, value);
      try {
        window[storageName].setItem(`eew.${key}`, JSON.stringify(value));
      } catch {
        // It stays in `held`.
      }
    },
  };
}

export const preferences = memory("localStorage");

/** For secrets: of this tab alone, and gone when it closes. */
export const session = memory("sessionStorage");

// Builds elements. Every string becomes a text node, and none is ever parsed as HTML.

const SVG = "http://www.w3.org/2000/svg";

/** h("a.button", {href, onclick}, "text", child). Attributes and children that are null or false are left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) {
      if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
      else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
    }
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child !== false && child != null));
  return element;
}

export function icon(name) {
  const picture = document.createElementNS(SVG, "svg");
  picture.setAttribute("class", "icon");
  picture.setAttribute("aria-hidden", "true");
  picture.appendChild(document.createElementNS(SVG, "use")).setAttribute("href", `#i-${name}`);
  return picture;
}

/** Returns draw(key, build), which rebuilds the element only when the key changes, so focus and clicks survive. */
export function redrawn(element) {
  let drawn;
  return (key, build) => {
    const text = JSON.stringify(key);
    if (text !== drawn) fill(element, build());
    drawn = text;
  };
}

export function setText(element, text) {
  if (element && element.textContent !== String(text)) element.textContent = text;
}

/** Calls a function now and at intervals, until the signal says that the view has closed. */
export function every(ms, signal, work) {
  if (signal.aborted) return;
  const timer = setInterval(work, ms);
  signal.addEventListener("abort", () => clearInterval(timer));
  work();
}

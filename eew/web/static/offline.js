// The service worker. It keeps the console's own files, so that an installed console opens without its server and
// says that it is cut off. It never keeps anything from the API: old news must not pass for live.
// The server puts FILES, each file's path and version, above this line.

const SHELF = "eew-console";
const PATIENCE_MS = 3000;
const KEPT = new Set(Object.keys(FILES).map((path) => new URL(path, location).pathname));

self.addEventListener("install", (event) => {
  event.waitUntil(
    caches
      .open(SHELF)
      .then((shelf) => shelf.addAll([...KEPT]))
      .then(() => self.skipWaiting()),
  );
});

self.addEventListener("activate", (event) => event.waitUntil(self.clients.claim()));

self.addEventListener("fetch", (event) => {
  const url = new URL(event.request.url);
  if (event.request.method === "GET" && url.origin === location.origin && KEPT.has(url.pathname)) {
    event.respondWith(freshOrKept(event.request, url.pathname));
  }
});

self.addEventListener("notificationclick", (event) => {
  event.notification.close();
  event.waitUntil(self.clients.matchAll({ type: "window" }).then(([page]) => page?.focus()));
});

async function freshOrKept(request, path) {
  const fresh = fetch(request);
  const slow = new Promise((resolve) => setTimeout(resolve, PATIENCE_MS));
  const reply = await Promise.race([fresh.catch(() => undefined), slow]);
  return reply?.ok ? reply : ((await caches.match(path)) ?? fresh);
}

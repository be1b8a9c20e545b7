// Requests to the service. Paths are relative, so the console also works behind a proxy under any prefix.

import { t } from "./words.js";

const TIMEOUT_MS = 180_000;

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** A token goes in a header and never in a cookie, so no other site can make a browser send it. */
export async function api(
  path,
  { body, token, timeoutMs = TIMEOUT_MS, method = body === undefined ? "GET" : "POST" } = {},
) {
  const isJson = body !== undefined && !(body instanceof Blob);
  const headers = {
    ...(isJson && { "Content-Type": "application/json" }),
    ...(token && { Authorization: `Bearer ${token}` }),
  };
  let reply;
  try {
    const signal = AbortSignal.timeout(timeoutMs);
    reply = await fetch(`api/${path}`, { method, headers, signal, body: isJson ? JSON.stringify(body) : body });
  } catch {
    throw new Refusal(t("error.unreachable"), 0);
  }
  const answer = await reply.json().catch(() => null);
  if (!reply.ok) throw new Refusal(answer?.detail ?? t("error.unreachable"), reply.status);
  return answer;
}

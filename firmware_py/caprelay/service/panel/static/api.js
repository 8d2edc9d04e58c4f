// Talks to the relay. Paths are relative, so the panel also works behind a proxy.

async function send(path, options, timeoutMs) {
  let response;
  try {
    response = await fetch(path, { ...options, signal: AbortSignal.timeout(timeoutMs) });
  } catch {
    throw Object.assign(new Error("The relay does not answer."), { status: null });
  }
  const body = await response.json().catch(() => null);
  if (response.ok && body !== null) return body;
  throw Object.assign(new Error(body?.error ?? `The relay answered ${response.status}.`), { status: response.status });
}

export const get = (path, query, timeoutMs = 10000) =>
  send(query ? `${path}?${new URLSearchParams(query)}` : path, {}, timeoutMs);

export function post(path, body, password) {
  const headers = { "Content-Type": "application/json" };
  if (password) headers.Authorization = `Bearer ${encodeURIComponent(password)}`;
  return send(path, { method: "POST", headers, body: JSON.stringify(body) }, 30000);
}

/** A function that runs `job` at most once in `periodMs`, and never twice at a time. A new key runs it at once. */
export function throttled(periodMs, job) {
  let busy = false, lastMs = -Infinity, lastKey;
  return async (key) => {
    if (busy || (key === lastKey && performance.now() - lastMs < periodMs)) return;
    busy = true;
    try {
      await job();
      [lastMs, lastKey] = [performance.now(), key];
    } catch (error) {
      // The next poll tries again, and the stale banner tells the reader.
      if (!("status" in error)) console.error(error);
    } finally {
      busy = false;
    }
  };
}

// Asking the gateway. URLs are relative, so that the page works under a proxy's prefix.

const PATIENCE_MS = 8000;

export class Refusal extends Error {}

export function url(path, fields) {
  const given = Object.entries(fields).filter(([, value]) => value || value === 0);
  return `${path}?${new URLSearchParams(given)}`;
}

export async function ask(path, fields) {
  const controller = new AbortController();
  const timer = setTimeout(() => controller.abort(), PATIENCE_MS);
  try {
    const response = await fetch(url(path, fields), { signal: controller.signal });
    if (!response.ok) throw new Refusal((await response.text()).trim());
    return await response.json();
  } finally {
    clearTimeout(timer);
  }
}

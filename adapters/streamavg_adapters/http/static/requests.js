// The daemon has answered, with a message for the user.
export class Refusal extends Error {}

export function query(parameters) {
  return new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)).toString();
}

export async function get(path, parameters = {}, timeout = 60_000) {
  const address = new URL(`${path}?${query(parameters)}`, location.origin + location.pathname);
  const answer = await fetch(address, { signal: AbortSignal.timeout(timeout) });
  const body = await answer.json();
  if (!answer.ok) throw new Refusal(body.detail);
  return body;
}

// The daemon has answered, with a message for the user.
export class Refusal extends Error {}

// A list repeats its parameter.
export function query(parameters) {
  const pairs = Object.entries(parameters).flatMap(([key, value]) => [value].flat().map((one) => [key, one]));
  return new URLSearchParams(pairs.filter(([, value]) => value)).toString();
}

export async function get(path, parameters = {}, timeout = 60_000) {
  const address = new URL(`${path}?${query(parameters)}`, location.origin + location.pathname);
  const answer = await fetch(address, { signal: AbortSignal.timeout(timeout) });
  const body = await answer.json();
  if (!answer.ok) throw new Refusal(body.detail);
  return body;
}

// Times, durations and shares as text.

// The daemon spells times on the plant's clock, whatever the browser's zone is.
export const clockTime = (iso, withSeconds = false) => iso.slice(0, withSeconds ? 19 : 16).replace("T", " ");

export const secondsBetween = (first, last) => (Date.parse(last) - Date.parse(first)) / 1000;

export function duration(seconds) {
  const whole = Math.max(Math.round(seconds), 0);
  const parts = [
    [Math.floor(whole / 86400), "d"],
    [Math.floor(whole / 3600) % 24, "h"],
    [Math.floor(whole / 60) % 60, "min"],
    [whole % 60, "s"],
  ];
  const first = parts.findIndex(([count]) => count);
  const largest = first < 0 ? [] : parts.slice(first, first + 2).filter(([count]) => count);
  return largest.map((part) => part.join("\u00a0")).join(" ") || "0\u00a0s";
}

// A share is never rounded up to 100 % or down to 0 %.
export function percent(share) {
  const text = (100 * share).toFixed(1);
  if (text === "100.0" && share < 1 - 1e-9) return ">99.9\u00a0%";
  return text === "0.0" && share > 0 ? "<0.1\u00a0%" : `${text}\u00a0%`;
}

// `count` is the number of all names, if only the first are given.
export const listed = (names, count = names.length) => names.slice(0, 3).join(", ") + (count > 3 ? ` and ${count - 3} more` : "");

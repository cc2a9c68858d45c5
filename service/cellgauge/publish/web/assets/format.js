"use strict";
// Numbers as text, and elements made from text. Nothing on these pages is parsed as markup.

const byId = (id) => document.getElementById(id);
const DATA = JSON.parse(byId("data").textContent);
const LAYOUT = DATA.layout;
const UNKNOWN = "–";

/** An element from "tag.class" and its children. */
function make(kind, ...children) {
  const [tag, ...classes] = kind.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  element.append(...children.filter((child) => child != null));
  return element;
}

/** Replaces an element's children, unless that would only disturb a reader or a selection. */
function fill(id, ...children) {
  const fresh = make("div", ...children);
  if (fresh.innerHTML !== byId(id).innerHTML) byId(id).replaceChildren(...fresh.childNodes);
}

/** A way to show an SI value. `number` leaves out the unit's name, and `text` has it. */
function unit(name, factor, decimals) {
  const number = (value) =>
    value == null ? UNKNOWN : (value * factor).toFixed(decimals).replace(/^-(?=[0.]+$)/, "").replace("-", "−");
  const text = (value) => (value == null ? UNKNOWN : `${number(value)}\u00a0${name}`);
  const within = (value, sigma) =>
    value == null || sigma == null ? text(value) : `${number(value)} ± ${text(2 * sigma)}`;
  const range = (low, high) =>
    number(low) === number(high) ? text(low) : `${number(low)} to ${text(high)}`;
  return { name, factor, number, text, within, range };
}

/** The unit that gives a value of this size about three digits. */
function sized(name, size) {
  const kilo = Math.abs(size) >= 1000;
  const shown = Math.abs(size) / (kilo ? 1000 : 1);
  return unit(kilo ? `k${name}` : name, kilo ? 1e-3 : 1, shown >= 100 || !shown ? 0 : shown >= 10 ? 1 : 2);
}

const PERCENT = unit("%", 100, 1);
const WHOLE_PERCENT = unit("%", 100, 0);
const VOLTS = unit("V", 1, 3);
const AMPS = unit("A", 1, 1);
const DEGREES = unit("°C", 1, 1);
const AMP_HOURS = unit("Ah", 1, 2);

/** With units, so that it cannot pass for a time of day. */
function elapsed(time_s) {
  const whole = Math.round(Math.abs(time_s));
  const parts = { d: whole / 86400, h: (whole / 3600) % 24, min: (whole / 60) % 60, s: whole < 86400 ? whole % 60 : 0 };
  const named = Object.entries(parts).filter(([, count]) => count >= 1).map(([name, count]) => `${Math.floor(count)} ${name}`);
  return `${time_s <= -0.5 ? "−" : ""}${named.join(" ") || "0 s"}`;
}

function duration(time_s) {
  const minutes = Math.round(time_s / 60);
  if (time_s < 90) return `${Math.round(time_s)} s`;
  if (minutes < 90) return `${minutes} min`;
  return minutes < 48 * 60 ? `${(minutes / 60).toFixed(1)} h` : `${Math.round(minutes / 1440)} days`;
}

const words = (name) => name.replaceAll("_", " ");

/** The lowest, middle and highest of the values that are known, or null for each. */
function spread(values) {
  const known = (values ?? []).filter((value) => value != null).sort((a, b) => a - b);
  return [known[0] ?? null, known[known.length >> 1] ?? null, known.at(-1) ?? null];
}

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
const VOLTS = unit("V", 1, 3);
const AMPS = unit("A", 1, 1);
const DEGREES = unit("°C", 1, 1);
const AMP_HOURS = unit("Ah", 1, 2);

function clock(time_s) {
  const whole = Math.round(Math.abs(time_s));
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const two = (n) => String(n).padStart(2, "0");
  return `${time_s <= -0.5 ? "−" : ""}${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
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

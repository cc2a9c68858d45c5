// Every cell by module, coloured by how far a chosen quantity lies from the pack's median.

// `reach` is the least distance that earns full colour, so that noise stays pale.
// A cell stays uncoloured while its quantity is `guessed`, or within two `sigma` of the median.
const unmeasured = (cells, k) => !measured(cells, k);
const unsettledSoc = (cells, k, pack) => unsettled(cells.soc_sigma[k]) || (unsettled(pack.soc_sigma) && (pack.balancing_gain_ah == null || tooClose(pack)));
const QUANTITIES = [
  { key: "soc", label: "SoC", scale: () => PERCENT, reach: () => 0.03, sigma: (cells, k) => cells.soc_sigma[k], guessed: unsettledSoc },
  { key: "voltage_v", label: "Voltage", scale: () => VOLTS, reach: () => 0.03 },
  { key: "temperature_c", label: "Temperature", scale: () => DEGREES, reach: () => 4 },
  { key: "r0_ohm", label: "Resistance", scale: milliohms, reach: (middle) => 0.2 * middle },
  { key: "soh", label: "SoH", scale: () => PERCENT, reach: () => 0.06, sigma: sohSigma, guessed: unmeasured },
  { key: "soh_resistance", label: "SoH by resistance", scale: () => PERCENT, reach: () => 0.2, shown: knowsResistanceHealth },
  { key: "capacity_ah", label: "Capacity", scale: ampHours, reach: (middle) => 0.06 * middle, sigma: (cells, k) => cells.capacity_sigma_ah[k], guessed: unmeasured },
  { key: "bleed_ah", label: "To bleed", scale: () => AMP_HOURS, reach: () => 0.1, guessed: (cells, k, pack) => unmeasured(cells, k) || tooClose(pack) },
  ...(DATA.cells?.lowest_v
    ? [
        { key: "lowest_v", label: "Lowest voltage", scale: () => VOLTS, reach: () => 0.03 },
        { key: "highest_v", label: "Highest voltage", scale: () => VOLTS, reach: () => 0.03 },
        { key: "hottest_c", label: "Peak temperature", scale: () => DEGREES, reach: () => 4 },
      ]
    : []),
];

/** A learnt cell has no resistance when new, and a model's own stands until the current has stepped. */
function knowsResistanceHealth(cells, learning) {
  return !learning && Boolean(cells.soh_resistance?.some((soh) => soh != null && soh !== 1));
}

/** A pack that reports only its extremes has roles in place of numbers. */
function cellTitle(k) {
  return LAYOUT.roles.length ? `${LAYOUT.roles[k].replace(/^./, (first) => first.toUpperCase())} cell` : `Cell ${k + 1}`;
}

function milliohms(middle) {
  return unit("mΩ", 1000, middle < 0.001 ? 3 : middle < 0.1 ? 2 : 0);
}

function ampHours(middle) {
  return unit("Ah", 1, middle < 100 ? 2 : middle < 1000 ? 1 : 0);
}

/** The colour of a share from -1, the lowest, to 1. */
function tint(share) {
  const end = `var(--${share < 0 ? "low" : "high"}) ${Math.round(100 * Math.abs(share))}%`;
  return `color-mix(in oklab, ${end}, var(--middle))`;
}

class CellMap {
  static MOST_LABELLED = 200;
  static MOST_ABOVE_DETAILS = 48; // more cells than this fill the height beside them
  quantity = QUANTITIES[0];
  chosen = null; // until the user picks a cell, the one that matters most is shown
  latest = [{}, {}, []];

  constructor() {
    this.buttons = QUANTITIES.map((quantity) => {
      const button = make("button", quantity.label);
      button.onclick = () => this.change({ quantity });
      return button;
    });
    this.tiles = LAYOUT.cell_names.map((_, k) => {
      const tile = make("button.tile");
      tile.dataset.cell = LAYOUT.roles[k] ?? k + 1;
      tile.onclick = () => {
        this.change({ chosen: k });
        byId("cell").scrollIntoView({ block: "nearest", behavior: "smooth" }); // on a phone, far below
      };
      tile.onkeydown = (event) => this.move(event, k);
      return tile;
    });
    this.modules = [];
    LAYOUT.modules.forEach((module, k) => (this.modules[module - 1] ??= []).push(this.tiles[k]));
    const label = (k) => (this.modules.length > 1 ? make("small", `M${k + 1}`) : null);
    byId("map").closest(".cells").classList.toggle("few", this.tiles.length <= CellMap.MOST_ABOVE_DETAILS);
    byId("quantities").append(...this.buttons);
    byId("map").append(...this.modules.map((tiles, k) => make("div.module", label(k), ...tiles)));
    new ResizeObserver(() => requestAnimationFrame(() => this.arrange())).observe(byId("map"));
  }

  /** Sizes the tiles so that modules wrap into even rows, or stand side by side. */
  arrange() {
    const map = byId("map");
    const dense = this.tiles.length > CellMap.MOST_LABELLED;
    const [least, most, label] = [dense ? 18 : 48, dense ? 44 : 96, this.modules.length > 1 ? 34 : 0];
    const longest = Math.max(...this.modules.map((tiles) => tiles.length));
    const fit = Math.max(1, Math.floor((map.clientWidth - label + 3) / least));
    this.columns = Math.ceil(longest / Math.ceil(longest / fit));
    const room = Math.floor((map.clientWidth + 16) / (this.columns * least + label + 16));
    const abreast = Math.ceil(this.modules.length / Math.ceil(this.modules.length / Math.max(room, 1)));
    const width = ((map.clientWidth + 16) / abreast - 16 - label) / this.columns;
    map.classList.toggle("dense", dense);
    map.style.setProperty("--columns", this.columns);
    map.style.setProperty("--tile", `${Math.floor(Math.min(width, most)) - 3}px`);
    map.style.setProperty("--height", dense ? "18px" : "35px");
  }

  change(choice) {
    Object.assign(this, choice).show(...this.latest);
  }

  move(event, from) {
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -this.columns, ArrowDown: this.columns }[event.key];
    if (!this.tiles[from + step]) return;
    event.preventDefault();
    this.change({ chosen: from + step });
    this.tiles[from + step].focus();
  }

  show(pack, cells, alerts, learning) {
    this.latest = [pack, cells, alerts, learning];
    const shown = QUANTITIES.filter((quantity) => quantity.shown?.(cells, learning) ?? true);
    if (!shown.includes(this.quantity)) this.quantity = shown[0];
    const values = cells[this.quantity.key] ?? [];
    const [low, middle, high] = spread(values);
    const scale = this.quantity.scale(middle);
    const reach = Math.max(this.quantity.reach(middle), high - middle, middle - low) || 1;
    const alike = (k) => Math.abs(values[k] - middle) < 2 * this.quantity.sigma?.(cells, k);
    const colour = (k) => tint(alike(k) ? 0 : (values[k] - middle) / reach);
    const guess = (k) => values[k] != null && Boolean(this.quantity.guessed?.(cells, k, pack));
    const alerted = new Set(alerts.map((alert) => alert.cell));
    const chosen = this.chosen ?? (alerts.find((alert) => alert.cell)?.cell ?? pack.limiting_cell ?? 1) - 1;
    this.buttons.forEach((button, k) => {
      button.ariaPressed = QUANTITIES[k] === this.quantity;
      button.hidden = !shown.includes(QUANTITIES[k]);
    });
    this.tiles.forEach((tile, k) => {
      const unknown = values[k] == null || cells.stale[k];
      tile.style.background = unknown || guess(k) ? "" : colour(k);
      tile.classList.toggle("guess", guess(k));
      tile.classList.toggle("unknown", unknown);
      tile.classList.toggle("alerted", alerted.has(k + 1));
      tile.textContent = scale.number(values[k]);
      tile.title = tile.ariaLabel = `${cellTitle(k)} (${LAYOUT.cell_names[k]}): ${scale.text(values[k])}`;
      tile.ariaPressed = k === chosen;
      tile.tabIndex = k === chosen ? 0 : -1;
    });
    const stop = (name, value) => make("span", make("b", scale.text(value)), name);
    const key = make("div.scale", stop("lowest", low), stop("median", middle), stop("highest", high));
    key.style.setProperty("--colours", [low, middle, high].map((value) => colour(values.indexOf(value))).join());
    fill(
      "legend",
      middle == null ? null : key,
      values.some((value, k) => value != null && alike(k) && !guess(k)) ? make("span", "Uncoloured: within its error bar of the median") : null,
      values.some((_, k) => guess(k)) ? make("span", make("i.guess"), "Not settled yet") : null,
      make("span", make("i.unknown"), "Unknown or stale"),
      make("span", make("i.alerted"), "Alert"),
    );
    this.describe(chosen, shown, cells, alerts);
  }

  describe(k, quantities, cells, alerts) {
    const row = (label, text) => make("div", make("dt", label), make("dd", text));
    const rows = quantities.map(({ key, label, scale, sigma }) => {
      const value = cells[key]?.[k];
      return row(label, scale(value).within(value, value == null ? null : sigma?.(cells, k)));
    });
    const age_s = cells.voltage_age_s?.[k];
    fill(
      "cell",
      make("header", make("h4", cellTitle(k)), make("small", LAYOUT.cell_names[k])),
      make("dl", ...rows, row("Last reading", age_s == null ? UNKNOWN : `${duration(age_s)} old`)),
      ...alerts.filter((alert) => alert.cell === k + 1).slice(-3).map((alert) => make("p", `${alert.message}.`)),
    );
  }
}

const cellMap = new CellMap();

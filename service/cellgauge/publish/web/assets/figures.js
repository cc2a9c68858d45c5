// The pack as a whole: its charge, six figures and its limits.

function big(value, scale) {
  return make("div.value", scale.number(value), value == null ? null : make("small", ` ${scale.name}`));
}

function figure(title, value, scale, ...notes) {
  const lines = notes.filter(Boolean).map((note) => make("small", note));
  return make("div.card", make("h3", title), big(value, scale), ...lines);
}

/** Such a SoC is little more than a guess, and so is all that rests on it. */
const unsettled = (soc_sigma) => soc_sigma >= DATA.sure_soc;

/** Whether the cells' errors could explain their spread, and so their order. history.py decides alike. */
function tooClose({ soc_spread, soc_sigma, balancing_gain_ah }) {
  return balancing_gain_ah != null && 2 * soc_sigma * (1 - soc_spread) >= Math.max(soc_spread, DATA.sure_spread);
}

function showCharge(pack) {
  const guess = unsettled(pack.soc_sigma);
  const shown = guess ? null : (pack.displayed_soc ?? pack.soc);
  const likely = WHOLE_PERCENT.range(Math.max(pack.soc - 2 * pack.soc_sigma, 0), Math.min(pack.soc + 2 * pack.soc_sigma, 1));
  const [level, uncertainty] = [make("i"), make("i.uncertainty")];
  level.style.width = `${100 * (shown ?? 0)}%`;
  uncertainty.style.left = `${100 * (pack.soc - 2 * pack.soc_sigma)}%`;
  uncertainty.style.width = `${400 * pack.soc_sigma}%`;
  fill(
    "charge",
    make("h3", "State of charge"),
    big(shown, WHOLE_PERCENT),
    shown == null && !guess ? make("div.bar.unknown") : make("div.bar", level, uncertainty),
    make("small", guess ? `Not settled yet. Likely ${likely}` : `Best estimate ${PERCENT.within(pack.soc, pack.soc_sigma)}`),
    !guess && !tooClose(pack) && pack.limiting_cell && LAYOUT.cell_names.length > 1
      ? make("small", `Cell ${pack.limiting_cell} empties first, cell ${pack.fullest_cell ?? UNKNOWN} fills first`)
      : null,
  );
}

/** The times follow the usual load, so the current of the instant may flow the other way. */
function timeLeft({ time_to_empty_s, time_to_full_s }, flow) {
  if (time_to_empty_s != null) return `${duration(time_to_empty_s)} ${flow === "Charging" ? "of driving" : "to empty"}`;
  return time_to_full_s > 0 && flow !== "Discharging" && `${duration(time_to_full_s)} to full`;
}

/** With a cell that is being learnt, the gauge holds back a reserve for its own error. */
function energyFigure(pack, flow, learning) {
  const scale = sized("Wh", pack.energy_left_wh);
  return unsettled(pack.soc_sigma)
    ? figure("Energy left", null, scale, "Not settled yet")
    : figure(learning ? "Energy left, at least" : "Energy left", pack.energy_left_wh, scale, timeLeft(pack, flow));
}

/** Until a cell's capacity has been measured, its SoH is mostly the gauge's first guess. */
const measured = (cells, k) => cells.capacity_sigma_ah?.[k] < DATA.sure_capacity * cells.capacity_ah?.[k];
const sohSigma = (cells, k) => (cells.soh[k] * cells.capacity_sigma_ah[k]) / cells.capacity_ah[k];

function healthFigure({ soh }, cells) {
  if (soh == null) return figure("Lowest SoH", null, WHOLE_PERCENT);
  const weakest = cells.soh.indexOf(spread(cells.soh)[0]);
  const margin = 2 * sohSigma(cells, weakest);
  return measured(cells, weakest)
    ? figure("Lowest SoH", soh, WHOLE_PERCENT, `${cellTitle(weakest)}, ± ${WHOLE_PERCENT.text(margin)}`)
    : figure("Lowest SoH", null, WHOLE_PERCENT, "Not settled yet", `Likely ${WHOLE_PERCENT.range(Math.max(soh - margin, 0), soh + margin)}`);
}

/**
 * The gauge gives no balancing advice while the SoCs are too uncertain to be compared.
 * Until the capacities are measured, a cell that seems out of balance may only be smaller.
 */
function spreadFigure(pack, cells) {
  const { soc_spread, balancing_gain_ah } = pack;
  if (LAYOUT.cell_names.length === 1) return figure("SoC spread", null, PERCENT, "Only one voltage");
  if (balancing_gain_ah == null) return figure("SoC spread", null, PERCENT, soc_spread != null && "Not settled yet");
  if (tooClose(pack)) return figure("SoC spread", null, PERCENT, "Not settled yet", "Within the error bars");
  const sure = cells.capacity_ah.every((_, k) => measured(cells, k));
  return figure("SoC spread", soc_spread, PERCENT, sure ? `Balancing gains ${AMP_HOURS.text(balancing_gain_ah)}` : "Balancing gain not settled yet");
}

function showFigures(pack, cells, learning) {
  const { current_a, voltage_v } = pack;
  const power_w = current_a == null || voltage_v == null ? null : Math.abs(current_a * voltage_v);
  const flow = Math.abs(current_a ?? 0) < 0.05 ? "Current" : current_a > 0 ? "Charging" : "Discharging";
  const [lowest_v, , highest_v] = spread(cells.voltage_v);
  const [coldest_c, , hottest_c] = spread(cells.temperature_c);
  const hasThermistors = LAYOUT.thermistor_names.length > 0;
  fill(
    "figures",
    energyFigure(pack, flow, learning),
    figure(flow, current_a && Math.abs(current_a), AMPS, power_w != null && sized("W", power_w).text(power_w)),
    figure("Voltage", voltage_v, unit("V", 1, voltage_v < 10 ? 3 : 1), lowest_v != null && VOLTS.range(lowest_v, highest_v)),
    figure(LAYOUT.roles.length ? "Temperature" : "Hottest cell", hottest_c, DEGREES, hasThermistors ? coldest_c != null && !LAYOUT.roles.length && `Coldest ${DEGREES.text(coldest_c)}` : "No thermistors"),
    healthFigure(pack, cells),
    spreadFigure(pack, cells),
  );
}

function showLimits(limits) {
  if (!limits?.length) return fill("limits", big(null, AMPS), make("small", "Not known now"));
  const entry = (limit, way) => {
    const [power_w, cell] = [limit[`${way}_w`], limit[`${way}_cell`]];
    const cause = `${unit("A", 1, 0).text(limit[`${way}_a`])}${cell ? ` · cell ${cell}` : ""}`;
    return make("td", make("b", sized("W", power_w).text(power_w)), make("small", cause));
  };
  const rows = limits.map((limit) =>
    make("tr", make("th.label", `${limit.horizon_s} s`), entry(limit, "discharge"), entry(limit, "charge")),
  );
  const head = make("tr", make("th.label", "For"), make("th", "Discharge"), make("th", "Charge"));
  fill("limits", make("table", head, ...rows));
}

function showStrings(strings, cells) {
  byId("strings").hidden = !strings;
  if (!strings) return;
  const rows = strings.map((string, k) => {
    const { first_cell, cell_names, roles } = LAYOUT.strings[k];
    const first = LAYOUT.strings.slice(0, k).reduce((sum, each) => sum + each.cell_names.length, 0);
    const limit = string.limits?.find((each) => each.horizon_s === 10);
    const texts = [
      roles.length ? UNKNOWN : `${first_cell} to ${first_cell + cell_names.length - 1}`,
      `${string.connected ? "In" : "Switched out"}${string.stale ? ", silent" : ""}`,
      PERCENT.within(string.soc, string.soc_sigma),
      AMPS.text(string.current_a),
      unit("V", 1, 1).text(string.voltage_v),
      unsettled(string.soc_sigma) ? "Not settled" : sized("Wh", string.energy_left_wh).text(string.energy_left_wh),
      string.soh == null || cell_names.every((_, c) => measured(cells, first + c)) ? WHOLE_PERCENT.text(string.soh) : "Not settled",
      ...[limit?.discharge_a, limit?.charge_a].map(unit("A", 1, 0).text),
    ];
    return make(string.connected ? "tr" : "tr.out", make("td.label", make("b", string.name)), ...texts.map((text) => make("td", text)));
  });
  const titles = ["Cells", "State", "SoC", "Current", "Voltage", "Energy left", "Lowest SoH", "Discharge, 10 s", "Charge, 10 s"];
  fill("strings", make("table", make("tr", make("th.label", "String"), ...titles.map((title) => make("th", title))), ...rows));
}

function showPack({ pack = {}, cells = {}, alerts = [], learning = null }) {
  showLearning(learning);
  showCharge(pack);
  showFigures(pack, cells, learning);
  showLimits(pack.limits);
  showStrings(pack.strings, cells);
  cellMap.show(pack, cells, alerts, learning);
}

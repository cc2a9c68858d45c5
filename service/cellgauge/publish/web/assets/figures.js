// The pack as a whole: its charge, six figures and its limits.

function big(value, scale) {
  return make("div.value", scale.number(value), value == null ? null : make("small", ` ${scale.name}`));
}

function figure(title, value, scale, ...notes) {
  const lines = notes.filter(Boolean).map((note) => make("small", note));
  return make("div.card", make("h3", title), big(value, scale), ...lines);
}

function showCharge(pack) {
  const shown = pack.displayed_soc ?? pack.soc;
  const [level, uncertainty] = [make("i"), make("i.uncertainty")];
  level.style.width = `${100 * (shown ?? 0)}%`;
  uncertainty.style.left = `${100 * (pack.soc - 2 * pack.soc_sigma)}%`;
  uncertainty.style.width = `${400 * pack.soc_sigma}%`;
  fill(
    "charge",
    make("h3", "State of charge"),
    big(shown, unit("%", 100, 0)),
    shown == null ? make("div.bar.unknown") : make("div.bar", level, uncertainty),
    make("small", `Best estimate ${PERCENT.within(pack.soc, pack.soc_sigma)}`),
    pack.limiting_cell && LAYOUT.cell_names.length > 1
      ? make("small", `Cell ${pack.limiting_cell} empties first, cell ${pack.fullest_cell ?? UNKNOWN} fills first`)
      : null,
  );
}

/** The times follow the usual load, so the current of the instant may flow the other way. */
function timeLeft({ time_to_empty_s, time_to_full_s }, flow) {
  if (time_to_empty_s != null) return `${duration(time_to_empty_s)} ${flow === "Charging" ? "of driving" : "to empty"}`;
  return time_to_full_s > 0 && flow !== "Discharging" && `${duration(time_to_full_s)} to full`;
}

function showFigures(pack, cells) {
  const { current_a, voltage_v } = pack;
  const power_w = current_a == null || voltage_v == null ? null : Math.abs(current_a * voltage_v);
  const flow = Math.abs(current_a ?? 0) < 0.05 ? "Current" : current_a > 0 ? "Charging" : "Discharging";
  const [lowest_v, , highest_v] = spread(cells.voltage_v);
  const [coldest_c, , hottest_c] = spread(cells.temperature_c);
  const hasThermistors = LAYOUT.thermistor_names.length > 0;
  const weakest = cells.soh?.indexOf(spread(cells.soh)[0]);
  const soh_sigma = pack.soh && (pack.soh * cells.capacity_sigma_ah[weakest]) / cells.capacity_ah[weakest];
  fill(
    "figures",
    figure("Energy left", pack.energy_left_wh, sized("Wh", pack.energy_left_wh), timeLeft(pack, flow)),
    figure(flow, current_a && Math.abs(current_a), AMPS, power_w != null && sized("W", power_w).text(power_w)),
    figure("Voltage", voltage_v, unit("V", 1, voltage_v < 10 ? 3 : 1), lowest_v != null && VOLTS.range(lowest_v, highest_v)),
    figure(LAYOUT.roles.length ? "Temperature" : "Hottest cell", hottest_c, DEGREES, hasThermistors ? coldest_c != null && !LAYOUT.roles.length && `Coldest ${DEGREES.text(coldest_c)}` : "No thermistors"),
    figure("Lowest SoH", pack.soh, unit("%", 100, 0), pack.soh && `${cellTitle(weakest)}${soh_sigma ? `, ± ${unit("%", 100, 0).text(2 * soh_sigma)}` : ""}`),
    figure("SoC spread", pack.soc_spread, PERCENT, pack.balancing_gain_ah != null && `Balancing gains ${AMP_HOURS.text(pack.balancing_gain_ah)}`),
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

function showStrings(strings) {
  byId("strings").hidden = !strings;
  if (!strings) return;
  const rows = strings.map((string, k) => {
    const { first_cell, cell_names, roles } = LAYOUT.strings[k];
    const limit = string.limits?.find((each) => each.horizon_s === 10);
    const texts = [
      roles.length ? UNKNOWN : `${first_cell} to ${first_cell + cell_names.length - 1}`,
      `${string.connected ? "In" : "Switched out"}${string.stale ? ", silent" : ""}`,
      PERCENT.within(string.soc, string.soc_sigma),
      AMPS.text(string.current_a),
      unit("V", 1, 1).text(string.voltage_v),
      sized("Wh", string.energy_left_wh).text(string.energy_left_wh),
      unit("%", 100, 0).text(string.soh),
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
  showFigures(pack, cells);
  showLimits(pack.limits);
  showStrings(pack.strings);
  cellMap.show(pack, cells, alerts);
}

// The charts of history. Each series is a pair of arrays, its low and its high.

// `span` is the least that an axis covers, so that noise does not look like an event.
const CHARTS = [
  { title: "State of charge", note: "Band: two standard deviations", series: "soc", band: "soc_band", theirs: "bms_soc", scale: () => PERCENT, span: 0.02 },
  { title: "Current", note: "Positive when charging", series: "current_a", scale: () => AMPS, span: 1 },
  { title: "Cell voltage", note: "Lowest to highest cell", series: "voltage_v", scale: () => VOLTS, span: 0.02 },
  { title: "Cell temperature", note: "Coldest to hottest cell", series: "temperature_c", scale: () => DEGREES, span: 2 },
  { title: "10 s limit", aside: " · Cut if a reading is overdue", series: "discharge_w", second: "charge_w", scale: (size) => sized("W", size), span: 10 },
  { title: "SoC spread", note: "Fullest cell less emptiest", series: "soc_spread", least_cells: 2, scale: () => PERCENT, span: 0.01 },
];

class Chart {
  scale = PERCENT;
  timeline = new Timeline([]);

  constructor(spec, view, zoomable) {
    this.spec = spec;
    this.readout = make("output");
    this.plot = new Plot(view, zoomable);
    const note = spec.note ?? make("span", make("span.key-blue", "Discharge"), make("span.key-orange", "Charge"), spec.aside);
    this.note = make("small", note);
    this.figure = make("figure", make("figcaption", make("h3", spec.title), this.readout), this.note, this.plot.element);
    byId("charts").append(this.figure);
  }

  show(history, timeline, marks_s) {
    const { series, band, second, scale, span } = this.spec;
    const pairs = [[band ? "main.bold" : "main", ...history[series]]];
    if (band ?? second) pairs.push([band ? "band" : "second", ...history[band ?? second]]);
    this.theirs = history[this.spec.theirs];
    if (this.theirs) {
      pairs.push(["second", this.theirs, this.theirs]);
      this.note.replaceChildren(make("span.key-blue", "Ours, ± two standard deviations"), make("span.key-orange", "BMS"));
    }
    const [, , highest] = spread(pairs.flatMap(([, , highs]) => highs));
    this.figure.hidden = highest == null || LAYOUT.cell_names.length < this.spec.least_cells;
    Object.assign(this, { pairs, scale: scale(highest), timeline });
    const range = (low, high) => {
      const room = Math.max(span - (high - low), 0.12 * (high - low)) / 2;
      return low == null ? [0, span] : [second ? 0 : low < 0 ? low - room : Math.max(low - room, 0), high + room];
    };
    const label = (step) => {
      const decimals = String(+(step * this.scale.factor).toPrecision(3)).split(".")[1];
      return unit("", this.scale.factor, decimals?.length ?? 0).number;
    };
    this.plot.draw({ timeline, pairs, marks_s, range, label });
  }

  /** Shows the values at this time, or without one the unit. */
  point(at_s) {
    const { time_s, usual_s } = this.timeline;
    this.plot.point(at_s);
    if (at_s == null || !time_s.length) return void (this.readout.textContent = this.scale.name);
    const away_s = time_s.map((time) => Math.abs(time - at_s));
    const nearest = away_s.indexOf(Math.min(...away_s));
    const k = away_s[nearest] > 1.5 * usual_s ? null : nearest; // none in a silence
    const values = this.spec.second
      ? this.pairs.map(([, lows]) => this.scale.text(lows[k]))
      : [this.scale.range(this.pairs[0][1][k], this.pairs[0][2][k])];
    if (this.theirs?.[k] != null) values.push(`BMS ${this.scale.text(this.theirs[k])}`);
    this.readout.textContent = `${values.join(" / ")} at ${elapsed(time_s[k] ?? at_s)}`;
  }
}

/** Makes the charts, and returns the function that gives them data and tells their timeline. */
function makeCharts({ zoomable }) {
  const view = {
    point(time_s) {
      view.pointed_s = time_s;
      charts.forEach((chart) => chart.point(time_s));
    },
    zoom(span_s) {
      view.zoom_s = span_s;
      charts.forEach(({ plot }) => plot.draw(plot.content));
      view.point(null);
    },
  };
  const charts = CHARTS.map((spec) => new Chart(spec, view, zoomable));
  return (history, alerts, origin_s) => {
    const timeline = new Timeline(history.time_s.map((time) => time - origin_s));
    const marks_s = alerts.map((alert) => alert.time_s - origin_s);
    charts.forEach((chart) => chart.show(history, timeline, marks_s));
    view.point(view.pointed_s);
    return timeline;
  };
}

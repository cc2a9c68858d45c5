// History, drawn by uPlot. Each series is a pair of arrays, its low and its high.

// `span` is the least that an axis covers, so that noise does not look like an event.
const CHARTS = [
  { title: "State of charge", note: "Band: two standard deviations", series: "soc", band: "soc_band", scale: () => PERCENT, span: 0.02 },
  { title: "Current", note: "Positive when charging", series: "current_a", scale: () => AMPS, span: 1 },
  { title: "Cell voltage", note: "Lowest to highest cell", series: "voltage_v", scale: () => VOLTS, span: 0.02 },
  { title: "Cell temperature", note: "Coldest to hottest cell", series: "temperature_c", scale: () => DEGREES, span: 2 },
  { title: "10 s limit", series: "discharge_w", second: "charge_w", scale: (size) => sized("W", size), span: 10 },
  { title: "SoC spread", note: "Fullest cell less emptiest", series: "soc_spread", scale: () => PERCENT, span: 0.01 },
];
const STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800].concat(
  [1, 2, 3, 6, 12, 24, 48, 120, 240, 720, 2400, 24000].map((hours) => hours * 3600),
);
const CHART_HEIGHT = 170;

const theme = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** Columns with a null inside each silence, so that no line is drawn across it. */
function withGaps(time_s, columns) {
  const [, usual_s] = spread(time_s.slice(1).map((time, k) => time - time_s[k]));
  const broken = (column, filler) =>
    column.flatMap((value, k) => (time_s[k] - time_s[k - 1] > 3 * usual_s ? [filler(k), value] : [value]));
  return [broken(time_s, (k) => time_s[k - 1] + usual_s), ...columns.map((column) => broken(column, () => null))];
}

class Chart {
  marks_s = [];
  scale = PERCENT;

  constructor(spec, zoomable) {
    this.spec = spec;
    this.readout = make("output");
    const note = spec.note ?? make("span", make("span.key-blue", "Discharge"), make("span.key-orange", "Charge"));
    const holder = make("div");
    this.figure = make("figure", make("figcaption", make("h3", spec.title), this.readout), make("small", note), holder);
    byId("charts").append(this.figure);
    this.plot = new uPlot(this.options(zoomable), [[], [], [], [], []], holder);
    const resize = () => holder.clientWidth && this.plot.setSize({ width: holder.clientWidth, height: CHART_HEIGHT });
    new ResizeObserver(() => requestAnimationFrame(resize)).observe(holder);
  }

  options(zoomable) {
    const { band, second, span } = this.spec;
    // A reading with no neighbour has no line, so it gets a dot.
    const alone = (plot, series) => {
      const values = plot.data[series];
      return values.flatMap((value, k) => (value != null && values[k - 1] == null && values[k + 1] == null ? [k] : []));
    };
    const line = (colour, more) => ({
      stroke: () => theme(colour), width: band ? 2 : 1.25, points: { show: false, filter: alone, size: 5 }, ...more,
    });
    const other = second ? line("orange", { dash: [6, 3] }) : line("blue", { stroke: () => `${theme("blue")}55`, width: 0.5 });
    const rule = { stroke: () => theme("rule"), width: 1 };
    const axis = { stroke: () => theme("soft"), font: "12px system-ui, sans-serif", grid: rule, ticks: { show: false } };
    const range = (_, low, high) => {
      const room = Math.max(span - (high - low), 0.12 * (high - low)) / 2;
      return low == null ? [0, span] : [second ? 0 : low < 0 ? low - room : Math.max(low - room, 0), high + room];
    };
    const ticks = (_, splits) => {
      const decimals = String(+((splits[1] - splits[0]) * this.scale.factor).toPrecision(3)).split(".")[1];
      return splits.map(unit("", this.scale.factor, decimals?.length ?? 0).number);
    };
    return {
      width: 300,
      height: CHART_HEIGHT,
      padding: [10, 16, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, sync: { key: "time" }, drag: { x: zoomable } },
      scales: { x: { time: false, range: (_, from, to) => [Math.min(from, to - 5), to] }, y: { range } },
      series: [{}, line("blue"), line("blue"), other, { ...other }],
      bands: [
        { series: [2, 1], fill: () => `${theme("blue")}44` },
        { series: [4, 3], fill: () => `${theme(second ? "orange" : "blue")}33` },
      ],
      axes: [
        { ...axis, size: 28, space: 70, incrs: STEPS_S, values: (_, splits) => splits.map(clock) },
        { ...axis, size: 50, space: 24, values: ticks },
      ],
      hooks: { setCursor: [(plot) => this.read(plot)], draw: [(plot) => this.mark(plot)] },
    };
  }

  /** The values under the cursor, or else the unit. */
  read({ data, cursor: { idx } }) {
    if (idx == null) return (this.readout.textContent = this.scale.name);
    const pairs = this.spec.second ? [1, 3] : [1];
    const values = pairs.map((k) => (this.spec.second ? this.scale.text(data[k][idx]) : this.scale.range(data[k][idx], data[k + 1][idx])));
    this.readout.textContent = `${values.join(" / ")} at ${clock(data[0][idx])}`;
  }

  /** A triangle where each alert was raised. */
  mark(plot) {
    const { ctx, bbox } = plot;
    const size = 5 * devicePixelRatio;
    ctx.save();
    ctx.fillStyle = theme("alarm");
    for (const time_s of this.marks_s) {
      const x = plot.valToPos(time_s, "x", true);
      if (x < bbox.left - 1 || x > bbox.left + bbox.width + 1) continue;
      ctx.fill(new Path2D(`M${x} 0 l${size} ${2 * size} h${-2 * size} z`));
      ctx.fillRect(x, bbox.top, 1, bbox.height);
    }
    ctx.restore();
  }

  show(history, alerts, origin_s) {
    const { series, band, second, scale } = this.spec;
    const nothing = history.time_s.map(() => null);
    const columns = [...history[series], ...(history[band ?? second] ?? [nothing, nothing])];
    const [, , highest] = spread(columns.flat());
    this.figure.hidden = highest == null;
    this.scale = scale(highest);
    this.marks_s = alerts.map((alert) => alert.time_s - origin_s);
    this.plot.setData(withGaps(history.time_s.map((time) => time - origin_s), columns));
    this.read(this.plot);
  }
}

/** Makes the charts, and returns the function that gives them data. */
function makeCharts({ zoomable }) {
  const charts = CHARTS.map((spec) => new Chart(spec, zoomable));
  matchMedia("(prefers-color-scheme: dark)").onchange = () => charts.forEach(({ plot }) => plot.redraw());
  return (history, alerts, origin_s) => charts.forEach((chart) => chart.show(history, alerts, origin_s));
}

// What `cell = "auto"` has learnt: its progress, and the open-circuit voltage with its band.

const CHEMISTRIES = { oxide: "NMC, NCA, LCO or LMO", lfp: "LFP", unknown: "Chemistry not yet known", unsupported: "Unsupported chemistry" };
let learnt = null;

function showLearning(learning) {
  byId("learning").hidden = !learning;
  learnt = learning;
  if (!learning) return;
  const [low, high] = learning.seen_soc.map((soc) => Math.round(100 * soc));
  const swept = learning.chemistry === "unsupported" || low === high ? "" : ` · deepest sweep ${high} to ${low} % SoC`;
  fill("learnt", `${CHEMISTRIES[learning.chemistry]} · ${Math.round(100 * learning.progress)} % learnt${swept}`);
  fill("advice", learning.advice ?? "It has seen all that it needs, and goes on following the cells as they age.");
  drawCurve();
}

function drawCurve() {
  const [width, height] = [byId("curve").clientWidth - PLOT.left - PLOT.right, 220 - PLOT.top - PLOT.bottom];
  if (!learnt || width <= 0) return;
  const { soc, ocv_v, ocv_sigma_v, seen_soc } = learnt;
  const [lows, highs] = [-2, 2].map((sigmas) => ocv_v.map((volts, k) => volts + sigmas * ocv_sigma_v[k]));
  for (let k = highs.length - 2; k >= 0; k--) highs[k] = Math.min(highs[k], highs[k + 1]); // every curve rises
  // The ends are steep and their band is tall, so the axis follows the rest.
  const [least, most] = [Math.min(ocv_v[1], ...lows.slice(5, -1)) - 0.03, Math.max(ocv_v.at(-1), ...highs.slice(5, -1)) + 0.03];
  const y = (volts) => ((most - volts) / (most - least)) * height;
  const points = (values) => values.map((volts, k) => `${(soc[k] * width).toFixed(1)} ${y(volts).toFixed(1)}`);
  const step = roundStep(((most - least) * 28) / height);
  const grid = [
    ...multiples(least, most, step).flatMap((volts) => [
      svg("path.rule", { d: `M0 ${y(volts)}H${width}` }),
      svg("text", { x: -6, y: y(volts) + 4, "text-anchor": "end" }, `${volts.toFixed(2)} V`),
    ]),
    ...multiples(0, 100, 20).flatMap((percent) => [
      svg("path.rule", { d: `M${(percent / 100) * width} 0V${height}` }),
      svg("text", { x: (percent / 100) * width, y: height + 17, "text-anchor": "middle" }, `${percent} %`),
    ]),
  ];
  const curve = svg(
    "svg",
    { width, height },
    svg("path.unseen", { d: `M0 0H${seen_soc[0] * width}V${height}H0zM${seen_soc[1] * width} 0H${width}V${height}H${seen_soc[1] * width}z` }),
    svg("g.bold", {}, svg("path.area", { d: `M${[...points(lows), ...points(highs).reverse()].join("L")}z` }), svg("path.line", { d: `M${points(ocv_v).join("L")}` })),
  );
  byId("curve").replaceChildren(svg("svg", { width: "100%", height: 220 }, svg("g", { transform: `translate(${PLOT.left} ${PLOT.top})` }, ...grid, curve)));
}

new ResizeObserver(drawCurve).observe(byId("curve"));

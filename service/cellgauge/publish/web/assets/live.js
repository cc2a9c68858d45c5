// Polls the daemon, and says so plainly whenever the page no longer shows the present.

const POLL_MS = 1000;
const PATIENCE_MS = 3500;
const TITLE = document.title;

const showCharts = makeCharts({ zoomable: false });
let latest = { status: { stale: true, faults: [] }, skipped: "nothing" };
let answered_ms = Date.now(); // unlike the page's own timer, this runs on while a phone sleeps
let past = null;

async function get(path) {
  const response = await fetch(path, { cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

/** Adds the latest ticks to the history, or fetches all of it if some were missed. */
async function catchUp(recent) {
  const from = past ? recent.time_s.indexOf(past.time_s.at(-1)) + 1 : 0;
  if (!from) return void (past = await get("page/history"));
  const joined = (old, fresh) => old.concat(fresh.slice(from)).slice(-DATA.history_ticks);
  for (const [name, fresh] of Object.entries(recent)) {
    past[name] = name === "time_s" ? joined(past[name], fresh) : fresh.map((side, k) => joined(past[name][k], side));
  }
}

/** What is left of a reply once it is old: the estimates, without what described the instant. */
function aged({ pack, cells, ...rest }) {
  if (!pack) return rest;
  const instant = { current_a: null, voltage_v: null, time_to_empty_s: null, time_to_full_s: null, limits: null };
  const readings = { voltage_v: [], temperature_c: [], voltage_age_s: [], stale: cells.stale.map(() => true) };
  const strings = pack.strings?.map((string) => ({ ...string, ...instant }));
  return { ...rest, pack: { ...pack, ...instant, strings }, cells: { ...cells, ...readings } };
}

/** The state's name and, unless it is live, a headline and an explanation. */
function state(silent_s) {
  const { pack, status } = latest;
  if (silent_s) return ["Offline", "No connection", `The gauge has not answered for ${duration(silent_s)}. These figures are old.`];
  if (latest.compiling) return ["Starting", "Compiling", "This happens once, and takes some minutes on a Pi. The pack's frames are being kept."];
  if (latest.ended) return ["Ended", "The replay has ended", "These are its last figures."];
  if (!pack) return ["Waiting", "No data yet", "No readings have come from the pack."];
  if (!status.stale) return ["Live"];
  const since = status.age_s == null ? "" : ` The last estimate is ${duration(status.age_s)} old.`;
  return ["Stale", "Stale data", `The pack has stopped reporting.${since}`];
}

function show() {
  const silent_s = Date.now() - answered_ms > PATIENCE_MS ? (Date.now() - answered_ms) / 1000 : 0;
  const [name, headline, explanation] = state(silent_s);
  const { pack, status, alerts = [] } = latest;
  document.body.classList.toggle("ended", name === "Ended");
  document.body.classList.toggle("stale", Boolean(headline) && name !== "Ended");
  document.title = headline ? `${name.toUpperCase()} · ${TITLE}` : TITLE;
  byId("state").textContent = name;
  byId("banner").hidden = !headline;
  fill("banner", make("b", headline), explanation);
  const sentence = (name) => words(name).replace(/^(can\b|mqtt\b|.)/, (first) => first.toUpperCase());
  const when = (time_s) => (time_s ? `${duration(pack.time_s - time_s)} ago` : "before this run");
  fill(
    "alerts",
    ...alerts.map(({ kind, message, count, time_s }) =>
      make("li.alert", make("b", sentence(kind)), make("span", `${message}. Raised ${when(time_s)}${count > 1 ? ` (${count} times in all)` : ""}.`)),
    ),
    ...status.faults.map((kind) => make("li.caution", make("b", "Service fault"), make("span", sentence(kind)))),
  );
  showPack(silent_s ? aged(latest) : latest);
  fill(
    "service",
    make("p", `Net charge ${AMP_HOURS.text(pack?.net_charge_ah)} · Current sensor's offset ${unit("A", 1, 2).text(pack?.current_offset_a)} · Skipped: ${latest.skipped}`),
    make("p", "± is two standard deviations. cellgauge advises; it is not a safety device."),
  );
}

async function refresh() {
  const reply = await get("page/now");
  if (reply.run !== DATA.run) return location.reload();
  [latest, answered_ms] = [reply, Date.now()];
  show();
  await catchUp(reply.recent);
  byId("charts").hidden = !past.time_s.length;
  showCharts(past, reply.alerts ?? [], past.time_s.at(-1));
}

function poll() {
  refresh().catch(console.warn).finally(() => setTimeout(poll, POLL_MS));
}

byId("charts").hidden = true;
poll();
// A hidden tab polls seldom, which is no fault of the daemon's.
setInterval(() => !document.hidden && Date.now() - answered_ms > PATIENCE_MS && show(), POLL_MS / 2);

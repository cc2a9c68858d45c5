// Draws the run that the page carries.

if (DATA.pack) {
  byId("pictures").hidden = false;
  const { pauses } = makeCharts({ zoomable: true })(DATA.history, DATA.alerts, 0);
  const notes = [
    "Times count from the start of the log.",
    pauses.length && "Each grey stripe stands for a pause of any length.",
    DATA.bucket_s > 1 && `Each point spans the lowest and highest of ${duration(DATA.bucket_s)}.`,
    DATA.alerts.length && "▲ marks an alert.",
    "Drag to zoom, and double-click to go back.",
  ];
  byId("resolution").textContent = notes.filter(Boolean).join(" ");
  // The displayed SoC lags for a driver's sake. Afterwards the best estimate is what counts.
  showPack({ ...DATA, pack: { ...DATA.pack, displayed_soc: null } });
}

// Draws the run that the page carries.

if (DATA.pack) {
  const merged = DATA.bucket_s > 1 ? `Each point spans the lowest and highest of ${duration(DATA.bucket_s)}. ` : "";
  const marked = DATA.alerts.length ? "▲ marks an alert. " : "";
  byId("resolution").textContent = `${merged}${marked}Drag to zoom, and double-click to go back.`;
  byId("pictures").hidden = false;
  makeCharts({ zoomable: true })(DATA.history, DATA.alerts, 0);
  // The displayed SoC lags for a driver's sake. Afterwards the best estimate is what counts.
  showPack({ ...DATA, pack: { ...DATA.pack, displayed_soc: null } });
}

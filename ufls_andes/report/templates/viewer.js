
// The part of the report in which the reader picks a scenario and a scheme. viewer.py writes its data.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const RED = "#b3261e", PREDICTED = { linear: "#d97a00", "AC-linear": "#1b7f5c" };

function unpack(steps) {
  let total = 0;
  return steps.map((step) => (total += step) / 1000);
}

function envelope(packed, label) {
  const [t, low, mean, high] = packed.map(unpack);
  return { t, low, mean, high, label };
}

function fill(id, rows, isBroken = () => false) {
  const cell = (words, i) => element("td", i ? {} : { class: "text" }, words);
  byId(id).hidden = !rows.length;
  byId(id).tBodies[0].replaceChildren(...rows.map((row) => element("tr", isBroken(row) ? { class: "broken" } : {}, ...row.map(cell))));
}

function frequencyLines(view, baseline, end) {
  const { name, lower, upper, band } = data.standard, fitted = byId("zoom").checked;
  const curve = ([t, y]) => ({ t: unpack(t), y: unpack(y), colour: RED, dash: "7 4" });
  const lines = [
    { ...curve(lower), label: name, fit: !fitted },
    curve(upper),
    // The view reaches up to the upper curve's last level, not to its early ones.
    { t: [0], y: curve(upper).y.slice(-1), colour: "none", fit: !fitted },
    ...band.map((hz, i) => ({ t: [0, end], y: [hz, hz], colour: RED, dash: "2 3", width: 1, fit: !fitted, label: i ? "" : "band in which it must end" })),
    ...view.predictions.map(([model, t, y]) => ({ t: unpack(t), y: unpack(y), colour: PREDICTED[model], width: 1, fit: true, label: `${model} prediction` })),
  ];
  if (baseline && baseline !== view) {
    const { t, mean } = envelope(baseline.hz);
    lines.push({ t, y: mean, colour: "#7a828c", fit: true, label: `conventional, ${baseline.model}` });
  }
  return lines;
}

function drawCharts(view, baseline) {
  const traces = {
    frequency: envelope(view.hz, `${view.model}: mean and range of load buses`),
    voltage: envelope(view.volts, "mean and range of load buses"),
    flux: envelope(view.flux, "mean and range of generator buses"),
  };
  const last = traces.frequency.t.at(-1) || 0;
  const end = Math.min(Number(byId("window").value) || Infinity, Math.max(view.brokeOff ? 1.2 * last : last, 2));
  const marks = [
    ...view.marks.map(([t, text]) => ({ t, text, colour: "#1c232b", label: "a stage trips" })),
    ...view.otherMarks.map((t) => ({ t, colour: "#8e5ea2", label: "a generator or DER trips" })),
    ...(view.brokeOff ? [{ t: last, colour: RED, label: "the run breaks off" }] : []),
  ];
  const limit = ([pu, seconds], i) => ({ t: [0, end], y: [pu, pu], colour: RED, dash: i % 2 ? "2 3" : "7 4", fit: !byId("zoom").checked, label: `${pu} pu for ${seconds} s` });
  const small = { unit: "pu", width: 460, height: 230, marks: [] };
  const charts = {
    frequency: { title: "Frequency", unit: "Hz", width: 940, height: 400, lines: frequencyLines(view, baseline, end), marks },
    voltage: { title: "Voltage", ...small, lines: [] },
    flux: { title: "V/Hz", ...small, lines: data.standard.flux.map(limit) },
  };
  for (const [id, trace] of Object.entries(traces)) {
    byId(id).hidden = !trace.t.length;
    if (trace.t.length) drawChart(byId(id), { ...charts[id], trace, end });
  }
}

function show() {
  const scenario = byId("scenario").selectedIndex, scheme = byId("scheme").selectedIndex;
  const view = data.views[scenario][scheme], title = element("b", {}, `'${data.schemes[scheme]}' in ${data.scenarios[scenario]}`);
  if (!view) {
    byId("view-verdict").replaceChildren(title, " was not run.");
    for (const id of ["frequency", "voltage", "flux", "numbers", "criteria", "trips"]) byId(id).hidden = true;
    return;
  }
  byId("view-verdict").replaceChildren(element("span", { class: `badge ${view.status}` }, view.status), " ", title, `: ${view.reason}.`);
  drawCharts(view, data.views[scenario][data.baseline]);
  fill("numbers", view.numbers);
  fill("criteria", view.criteria, (row) => row[1].startsWith("-"));
  fill("trips", view.trips);
}

function pick([scenario, scheme]) {
  byId("scenario").selectedIndex = scenario;
  byId("scheme").selectedIndex = scheme;
  show();
}

byId("scenario").append(...data.scenarios.map((name) => new Option(name)));
byId("scheme").append(...data.schemes.map((name) => new Option(name)));
byId("picker").addEventListener("change", show);
document.addEventListener("click", (event) => {
  if (event.target.dataset.view) pick(event.target.dataset.view.split(",").map(Number));
});
pick(data.first);


// The run that the reader picks, and a plot of each scenario. viewer.py writes the data.

const data = JSON.parse(byId("data").textContent);
const RED = "#b3261e", OVERLAID = "#d97a00", PREDICTED = { linear: "#8e5ea2", "AC-linear": "#1b7f5c" };

function unpack(steps) {
  let total = 0;
  return steps.map((step) => (total += step) / 1000);
}

function spread(packed, label) {
  const [t, low, mean, high] = packed.map(unpack);
  return { t, low, mean, high, label };
}

function limitLines(end, fit) {
  const { name, lower, upper, band } = data.standard;
  const curve = ([t, y]) => ({ t: unpack(t), y: unpack(y), colour: RED, dash: "7 4" });
  return [
    { ...curve(lower), label: `curves of ${name}`, fit },
    curve(upper),
    // The view reaches up to the upper curve's last level, not to its early ones.
    { t: [0], y: curve(upper).y.slice(-1), colour: "none", fit },
    ...band.map((hz, i) => ({ t: [0, end], y: [hz, hz], colour: RED, dash: "2 3", width: 1, fit, label: i ? "" : "band in which it must end" })),
  ];
}

const lastTime = (view) => unpack(view.hz[0]).at(-1) || 0;
const endOf = (view) => Math.max((view.brokeOff ? 1.2 : 1) * lastTime(view), 2);

function marksOf(view) {
  return [
    ...view.marks.map(([t, text]) => ({ t, text, colour: "#1c232b", label: "a stage trips" })),
    ...view.otherMarks.map((t) => ({ t, colour: "#8e5ea2", label: "a generator or DER trips" })),
    ...(view.brokeOff ? [{ t: lastTime(view), colour: RED, label: "the run breaks off" }] : []),
  ];
}

// `shown` is the chosen view, then the one laid over it, if any; each has its scheme's name.
function drawCharts(shown) {
  const [view] = shown, fit = !byId("zoom").checked;
  const end = Math.min(Number(byId("window").value) || Infinity, Math.max(...shown.map(endOf)));
  const predictions = (byId("predicted").checked ? view.predictions : []).map(([model, t, y]) => (
    { t: unpack(t), y: unpack(y), colour: PREDICTED[model], width: 1, fit: true, label: `${view.name}, ${model} prediction` }
  ));
  const limit = ([pu, seconds], i) => ({ t: [0, end], y: [pu, pu], colour: RED, dash: i % 2 ? "2 3" : "7 4", fit, label: `${pu} pu for ${seconds} s` });
  const small = { unit: "pu", width: 460, height: 230, marks: [] };
  const charts = {
    frequency: { key: "hz", title: "Frequency of the load buses", unit: "Hz", width: 940, height: 400, lines: [...limitLines(end, fit), ...predictions], marks: marksOf(view) },
    voltage: { key: "volts", title: "Voltage of the load buses", ...small, lines: [] },
    flux: { key: "flux", title: "V/Hz of the generator buses", ...small, lines: data.standard.flux.map(limit) },
  };
  for (const [id, chart] of Object.entries(charts)) {
    const traces = shown.map((own, i) => ({ ...spread(own[chart.key], `${own.name}, ${own.model}: ${own.status}`), colour: i ? OVERLAID : BLUE }));
    byId(id).hidden = !traces[0].t.length;
    if (traces[0].t.length) drawChart(byId(id), { ...chart, traces: traces.filter((trace) => trace.t.length), end });
  }
}

function show() {
  const scenario = byId("scenario").selectedIndex, scheme = byId("scheme").selectedIndex;
  const chosen = [...new Set([scheme, byId("overlay").selectedIndex - 1])].filter((number) => number >= 0);
  const views = chosen.map((number) => data.views[scenario][number] && { ...data.views[scenario][number], name: `'${data.schemes[number]}'` });
  byId("view-verdict").replaceChildren(...views.map((view, i) => {
    const title = element("b", {}, `'${data.schemes[chosen[i]]}' in ${data.scenarios[scenario]}`);
    return element("p", {}, ...(view ? [badge(view.status), " ", title, `: ${view.reason}.`] : [title, " is not in these charts."]));
  }));
  const [view] = views, shown = views.filter(Boolean);
  if (!view) {
    for (const id of ["frequency", "voltage", "flux", "numbers", "criteria", "trips"]) byId(id).hidden = true;
    return;
  }
  drawCharts(shown);
  const rowsOf = (own) => own.numbers.slice(0, byId("predicted").checked ? undefined : 1).map((row) => [own.name, ...row]);
  fill("numbers", shown.flatMap(rowsOf), 2);
  fill("criteria", view.criteria, 1, (i) => view.missed[i]);
  fill("trips", view.trips);
}

byId("scenario").append(...data.scenarios.map((name, i) => new Option(name, i, false, i === data.first[0])));
byId("scheme").append(...data.schemes.map((name, i) => new Option(name, i, false, i === data.first[1])));
byId("overlay").append(...data.schemes.map((name, i) => new Option(name, i, false, i === data.baseline)));
followAddress(byId("picker"), show);

for (const figure of document.querySelectorAll("#plots .chart")) {
  const view = data.views[figure.dataset.scenario][data.first[1]], end = endOf(view);
  const trace = { ...spread(view.hz, `'${data.schemes[data.first[1]]}', ${view.model}`), colour: BLUE };
  if (!trace.t.length) figure.replaceChildren("The run left no trace.");
  else drawChart(figure, { title: "Frequency", unit: "Hz", width: 460, height: 270, end, traces: [trace], lines: limitLines(end, true), marks: marksOf(view) });
}

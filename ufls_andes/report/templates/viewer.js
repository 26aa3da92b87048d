
// The run that the reader picks. charts.py writes the data.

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

const chosenLoss = () => data.losses[byId("scenario").selectedIndex];
const chosenVariant = () => chosenLoss().variants[byId("variant").selectedIndex];

// A loss has its own variants, and 'ideal' has settings only for the listed scenarios.
function prepare(field) {
  if (field.id === "variant") field.replaceChildren(...chosenLoss().variants.map((variant) => new Option(variant.name)));
  if (field.id === "scheme" || field.id === "overlay") {
    const schemes = [...field.options].slice(-data.schemes.length);
    schemes.forEach((option, i) => (option.disabled = !chosenVariant().views[i]));
  }
}

function show() {
  const loss = chosenLoss();
  const variant = chosenVariant();
  const chosen = new Set([byId("scheme").selectedIndex, byId("overlay").selectedIndex - 1]);
  const shown = [...chosen].filter((number) => variant.views[number]).map((number) => ({ ...variant.views[number], name: `'${data.schemes[number]}'` }));
  const [view] = shown;
  byId("view-title").replaceChildren(`${loss.name}, ${variant.name} `, element("span", { class: "faint" }, `· ${loss.id}`));
  byId("view-verdict").replaceChildren(...shown.map((each) => element("p", {}, badge(each.status), " ", element("b", {}, each.name), `: ${each.reason}.`)));
  drawCharts(shown);
  const rowsOf = (each) => each.numbers.slice(0, byId("predicted").checked ? undefined : 1).map((row) => [each.name, ...row]);
  fill("numbers", shown.flatMap(rowsOf), 2);
  fill("criteria", view.criteria, 1, (i) => view.missed[i]);
  fill("trips", view.trips);
}

byId("scenario").append(...data.losses.map((loss) => new Option(loss.name)));
byId("scheme").append(...data.schemes.map((name) => new Option(name)));
byId("overlay").append(...data.schemes.map((name, i) => new Option(name, i, false, i === data.baseline)));
followAddress(byId("picker"), show, prepare);

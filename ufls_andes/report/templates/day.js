
// The interval that the reader picks. day_viewer.py writes the data.

const day = JSON.parse(byId("day-data").textContent);
const fixed = (value) => value.toLocaleString("en", { minimumFractionDigits: 1, maximumFractionDigits: 1 });

function showInterval() {
  const interval = day.intervals[byId("interval").selectedIndex], group = day.groups[interval.group];
  const code = (name) => element("code", {}, name), time = element("b", {}, interval.time);
  const flagged = interval.flags.length ? element("span", { class: "badge warning" }, `${interval.status}, but breaks limits`) : badge(interval.status);
  byId("install").replaceChildren(
    element("p", {}, ...(group
      ? [flagged, " ", time, `: install ${interval.group}, from `, code(group.file), ...(group.arming ? ["; its feeders are in ", code(group.arming)] : []), "."]
      : [badge(interval.status), " ", time, ": no settings were shown to pass. The best that is known is in ", code(interval.fallback), "."])),
    ...[...interval.flags, ...interval.advice].map((text) => element("p", { class: "flag" }, text)),
  );
  const relays = (group?.relays ?? []).map(([words, load, share, derShare]) => {
    const gross = share * interval.mw[load][0];
    return { words: words.filter((_, i) => i !== 3 || !byId("feeder-heading").hidden), share, gross, net: gross - derShare * interval.mw[load][1] };
  });
  fill("arm", relays.map((r) => [...r.words, fixed(100 * r.share), fixed(r.gross), fixed(r.net)]), byId("feeder-heading").hidden ? 3 : 4, (i) => relays[i].net < 0);
  const sum = (key) => relays.reduce((total, relay) => total + relay[key], 0);
  byId("armed").textContent = !group ? "" : !relays.length ? "It arms no load."
    : `In all it arms ${fixed(sum("gross"))} MW, ${fixed((100 * sum("gross")) / interval.demand)} % of the demand; net of DER, ${fixed(sum("net"))} MW.`;
  fill("interval-runs", interval.runs, 3, (i) => interval.runs[i][2] !== "pass");
}

byId("feeder-heading").hidden = !Object.values(day.groups).some((group) => group.arming);
byId("interval").append(...day.intervals.map((interval, i) => new Option(`${interval.time} · ${interval.group ?? "at risk"}`, i, false, i === day.first)));
followAddress(byId("interval-picker"), showInterval);

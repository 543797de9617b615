// Names from the data only ever reach the page as text nodes, never as markup.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const listed = data.series.filter((series) => !series.isSum);
const state = { series: data.series[0], rows: listed, longer: false, column: -1, direction: 1 };
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const DAY = 86400;

function html(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function shape(parent, tag, attributes, text = "") {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function tableRow(heading, cells, cellTag = "td") {
  const row = html("tr");
  row.appendChild(html("th")).append(heading);
  row.append(...cells.map((cell) => html(cellTag, cell)));
  return row;
}

function format(value) {
  if (value === null || value === undefined) return "–";
  const digits = state.series.decimals;
  return value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

function bandsOf(series) {
  return data.levels
    .filter((level) => series.future[`lower_${level}`])
    .map((level) => ({ level, low: series.future[`lower_${level}`], high: series.future[`upper_${level}`] }));
}

// ---- Axes

function valueTicks(low, high) {
  const margin = high > low ? 0 : Math.abs(high) / 10 || 1;
  const rough = (high - low + 2 * margin) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((multiple) => multiple * power >= rough);
  const first = Math.floor((low - margin) / step);
  const count = Math.ceil((high + margin) / step) - first + 1;
  return Array.from({ length: Math.min(count, 12) }, (_, i) => (first + i) * step);
}

function tickText(value, largest) {
  const notation = largest >= 1e6 ? "compact" : "standard";
  return (value + 0).toLocaleString("en-US", { notation, maximumSignificantDigits: 10 });
}

// From fine to coarse: which period a time falls in, and the label where a period begins.
function tickScales() {
  const date = (i) => new Date(data.wall[i] * 1000);
  const month = (i) => date(i).getUTCFullYear() * 12 + date(i).getUTCMonth();
  const dayText = (i) => `${date(i).getUTCDate()} ${MONTHS[date(i).getUTCMonth()]}`;
  const clockText = (i, end) => (data.wall[i] % DAY ? date(i).toISOString().slice(11, end) : dayText(i));
  const every = (sizes, unit, text) => sizes.map((n) => ({ period: (i) => Math.floor(unit(i) / n), text }));
  const round = [0, 1, 2, 3, 4, 5, 6, 7, 8].flatMap((power) => [1, 2, 5].map((n) => n * 10 ** power));
  if (!data.wall) return every(round, (i) => data.at[i], (i) => String(data.at[i]));
  return [
    ...every([1, 5, 15, 30], (i) => data.wall[i], (i) => clockText(i, 19)),
    ...every([1, 5, 15, 30, 60, 180, 360, 720], (i) => data.wall[i] / 60, (i) => clockText(i, 16)),
    ...every([1, 2, 7, 14], (i) => data.wall[i] / DAY + 3, dayText),
    ...every([1, 2, 3, 6], month, (i) => `${MONTHS[month(i) % 12]} ${date(i).getUTCFullYear()}`),
    ...every(round, (i) => month(i) / 12, (i) => String(date(i).getUTCFullYear())),
  ];
}

function timeTicks(points, room) {
  if (points.length <= room) {
    const short = points.every((i) => data.labels[i].length <= 9);
    if (short) return points.map((i) => [i, data.labels[i]]);
  }
  const spacing = data.wall && points.length > 1 ? data.wall[points.at(-1)] - data.wall[points.at(-2)] : 0;
  for (const { period, text } of tickScales().slice(spacing >= 27 * DAY ? 16 : 0)) {
    const starts = points.filter((i, n) => n > 0 && period(i) !== period(points[n - 1]));
    if (starts.length <= room) return starts.map((i) => [i, text(i)]);
  }
  return [];
}

// ---- The chart

function drawChart() {
  const { series } = state;
  const chart = byId("chart");
  const skipped = state.longer ? 0 : Math.max(series.past.length - data.recent, 0);
  const past = series.past.slice(skipped);
  const ahead = series.future.forecast;
  const bands = bandsOf(series);
  const pastPoints = past.map((_, n) => series.pastStart + skipped + n);
  const aheadPoints = ahead.map((_, n) => series.futureStart + n);
  const points = [...pastPoints, ...aheadPoints];
  const known = [past, ahead, ...bands.flatMap((band) => [band.low, band.high])].flat().filter((v) => v !== null);
  if (!known.length) return chart.replaceChildren(html("p", "This series has no values.", "muted"));

  const ticks = valueTicks(known.reduce((a, b) => Math.min(a, b)), known.reduce((a, b) => Math.max(a, b)));
  const texts = ticks.map((tick) => tickText(tick, Math.max(-ticks[0], ticks.at(-1))));
  const width = chart.clientWidth;
  const height = Math.min(Math.max(width * 0.36, 240), 360);
  const [left, right] = [12 + 7 * Math.max(...texts.map((text) => text.length)), width - 10];
  const [top, bottom] = [10, height - 26];
  const [start, end] = [data.at[points[0]], data.at[points.at(-1)]];
  const x = (i) => +(left + ((data.at[i] - start) / (end - start || 1)) * (right - left)).toFixed(1);
  const y = (value) => +(bottom - ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (bottom - top)).toFixed(1);

  chart.innerHTML = "<svg></svg>";
  const svg = chart.firstChild;
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  ticks.forEach((tick, n) => {
    shape(svg, "path", { class: n ? "grid" : "axis", d: `M${left} ${y(tick)}H${right}` });
    shape(svg, "text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, texts[n]);
  });
  for (const [i, text] of timeTicks(points, Math.floor((right - left) / 72))) {
    shape(svg, "path", { class: "axis", d: `M${x(i)} ${bottom}v5` });
    const inside = Math.min(x(i), width - 3.6 * text.length);
    shape(svg, "text", { x: inside, y: bottom + 19, "text-anchor": "middle" }, text);
  }
  for (const { low, high } of bands) {
    const steps = ahead.map((_, n) => n).filter((n) => low[n] !== null && high[n] !== null);
    // A band of one step gets a width.
    const edge = (values) => steps.flatMap((n) => (steps.length > 1 ? [0] : [-6, 6]).map((dx) => `${x(aheadPoints[n]) + dx},${y(values[n])}`));
    shape(svg, "polygon", { class: "band", points: [...edge(high), ...edge(low).reverse()].join(" ") });
  }
  const line = (name, at, values) => {
    const isKnown = (n) => (values[n] ?? null) !== null;
    const d = values.map((v, n) => (isKnown(n) ? `${isKnown(n - 1) ? "L" : "M"}${x(at[n])} ${y(v)}` : ""));
    const dots = values.map((v, n) => (isKnown(n) && !isKnown(n - 1) && !isKnown(n + 1) ? `M${x(at[n])} ${y(v)}h0` : ""));
    shape(svg, "path", { class: `${name} ${points.length > width / 2 ? "dense" : ""}`, d: d.join("") });
    shape(svg, "path", { class: `${name} dot`, d: dots.join("") });
  };
  if ((past.at(-1) ?? null) !== null && ahead[0] !== null) {
    shape(svg, "path", { class: "join", d: `M${x(pastPoints.at(-1))} ${y(past.at(-1))}L${x(aheadPoints[0])} ${y(ahead[0])}` });
  }
  line("past", pastPoints, past);
  line("ahead", aheadPoints, ahead);

  const pointer = shape(svg, "path", { class: "pointer" });
  const tip = chart.appendChild(Object.assign(html("div"), { id: "tip", hidden: true }));
  svg.onpointermove = svg.onpointerdown = (event) => {
    const at = event.clientX - svg.getBoundingClientRect().left;
    const n = points.reduce((best, i, k) => (Math.abs(x(i) - at) < Math.abs(x(points[best]) - at) ? k : best), 0);
    const step = n - past.length;
    const ranges = bands.map(({ level, low, high }) => `${level}%: ${format(low[step])} to ${format(high[step])}`);
    const lines = step < 0 ? [`Observed: ${format(past[n])}`] : [`Forecast: ${format(ahead[step])}`, ...ranges.reverse()];
    Object.assign(tip, { hidden: false, textContent: [data.labels[points[n]], ...lines].join("\n") });
    const place = x(points[n]);
    tip.style.left = `${Math.max(place > width / 2 ? place - tip.offsetWidth - 12 : place + 12, 0)}px`;
    pointer.setAttribute("d", `M${place} ${top}V${bottom}`);
  };
  svg.onpointerleave = () => {
    tip.hidden = true;
    pointer.removeAttribute("d");
  };
}

// ---- Around the chart

function drawLegend() {
  const item = (text, className, opacity = 1) => {
    const node = html("span", text);
    node.prepend(html("i", "", className));
    node.firstChild.style.opacity = opacity;
    return node;
  };
  const bands = bandsOf(state.series).map(({ level }, n) => item(`${level}% interval`, "", 1 - 0.84 ** (n + 1)));
  byId("legend").replaceChildren(item("Observed", "past"), item("Forecast", "ahead"), ...bands.reverse());
}

function drawNumbers() {
  const { future, futureStart } = state.series;
  const bands = bandsOf(state.series).reverse();
  const [head, body] = [html("thead"), html("tbody")];
  head.append(tableRow("", ["Forecast", ...bands.map(({ level }) => `${level}% interval`)], "th"));
  future.forecast.slice(0, data.tableRows).forEach((value, n) => {
    const ranges = bands.map(({ low, high }) => `${format(low[n])} to ${format(high[n])}`);
    body.append(tableRow(data.labels[futureStart + n], [format(value), ...ranges]));
  });
  const more = future.forecast.length - data.tableRows;
  if (more > 0) body.append(tableRow(`and ${more.toLocaleString("en-US")} more steps`, []));
  byId("numbers").replaceChildren(head, body);
}

function show(series) {
  state.series = series;
  byId("chart-title").textContent = series.name;
  byId("longer").hidden = series.past.length <= data.recent;
  byId("sum")?.setAttribute("aria-pressed", series.isSum);
  byId("tiles").replaceChildren(...series.tiles.map(([label, value, remark]) => {
    const tile = html("div");
    tile.append(html("span", label), html("strong", value), html("span", remark));
    return tile;
  }));
  for (const other of listed) other.row?.classList.toggle("chosen", other === series);
  drawChart();
  drawLegend();
  drawNumbers();
}

// ---- The list of a panel's series

function searchable(text) {
  return text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
}

function listSeries() {
  const words = searchable(byId("search").value).split(/\s+/);
  const { column, direction } = state;
  state.rows = listed.filter((series) => words.every((word) => searchable(series.name).includes(word)));
  if (column === 0) {
    state.rows.sort((a, b) => direction * a.name.localeCompare(b.name, "en", { numeric: true }));
  } else if (column > 0) {
    const key = (series) => (series.order[column - 1] === null ? Infinity : direction * series.order[column - 1]);
    state.rows.sort((a, b) => key(a) - key(b) || 0);
  }
  byId("series").tBodies[0].replaceChildren(...state.rows.map((series) => series.row));
  const count = state.rows.length < listed.length ? `${state.rows.length} of ${listed.length}` : listed.length;
  byId("matches").textContent = `${count} series. Pick one to draw it, or a heading to sort.`;
}

function startList() {
  for (const series of listed) {
    series.row = tableRow(html("button", series.name), series.cells);
    series.row.cells[2].title = `On ${series.period}`;
    series.row.lastChild.classList.toggle("worse", series.order[3] < 0);
    series.row.onclick = () => {
      show(series);
      byId("chart-title").parentNode.scrollIntoView({ block: "nearest" });
    };
  }
  const headings = [...byId("series").tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    heading.onclick = () => {
      state.direction = column === state.column ? -state.direction : column ? -1 : 1;
      state.column = column;
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", state.direction > 0 ? "ascending" : "descending");
      listSeries();
    };
  });
  const move = (by) => () => {
    const { rows } = state;
    if (rows.length) show(rows.at((rows.indexOf(state.series) + by) % rows.length));
  };
  byId("previous").onclick = move(-1);
  byId("next").onclick = move(1);
  byId("search").oninput = listSeries;
  if (byId("sum")) byId("sum").onclick = () => show(state.series.isSum ? listed[0] : data.series.at(-1));
  listSeries();
}

document.body.classList.add("live");
if (byId("series")) startList();
byId("longer").onclick = () => {
  state.longer = !state.longer;
  byId("longer").setAttribute("aria-pressed", state.longer);
  drawChart();
};
show(state.series);
addEventListener("resize", drawChart);

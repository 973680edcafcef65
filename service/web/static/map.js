// The home page: the map, its sliders, and the table of what is in view.
// The address holds the state. A step replaces the heading, shading and table together, so they always agree.

import { createMap, drawFields, loadField, nearestCopy, spacer } from "./basemap.js";

const LEVELS = Array.from({ length: 46 }, (_, at) => 10 * (at + 1));
const WORST_FIRST = ["extreme", "severe", "moderate", "light", "light-low", "nil-low", "no-data", "nil"];
const STEP_KEPT_MS = 60_000;
const PIN_PX = matchMedia("(pointer: coarse), (max-width: 600px)").matches ? 44 : 22;

const byId = (id) => document.getElementById(id);
const address = () => Object.fromEntries(new URLSearchParams(location.search));
const query = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value !== "" && value != null).sort());
const numbers = (text, count) => {
  const values = (text ?? "").split(",").map(parseFloat);
  return values.length === count && values.every(Number.isFinite) ? values : null;
};

byId("map").hidden = byId("sliders").hidden = false;
const map = createMap(byId("map"));
const pins = L.layerGroup().addTo(map);
const popup = L.popup({ className: "column", minWidth: 270, maxWidth: 300, closeOnClick: false });
const reportPopup = L.popup({ maxWidth: 260 });
const steps = new Map();
let shown, times, point, region;
let [newestStep, newestColumn] = [0, 0];

// Steps

async function getText(path, values) {
  const reply = await fetch(`${path}?${query(values)}`);
  if (!reply.ok) throw new Error(`${path} answered ${reply.status}.`);
  return reply.text();
}

const fieldsOf = (content) => Promise.all(JSON.parse(content.getElementById("heading").dataset.fields).map(loadField));

/** Fetch the content and the fields for some choices. They are kept only briefly, because new soundings arrive. */
function loadStep(choices) {
  const key = query(choices).toString();
  if (!steps.has(key)) {
    const step = getText("map/view", choices).then(async (text) => {
      const content = new DOMParser().parseFromString(text, "text/html");
      return { content, fields: await fieldsOf(content) };
    });
    steps.set(key, step);
    step.then(() => setTimeout(() => steps.delete(key), STEP_KEPT_MS), () => steps.delete(key));
  }
  return steps.get(key);
}

async function go(choices, { remember = true } = {}) {
  const own = ++newestStep;
  document.body.classList.add("loading");
  const step = await loadStep(choices).catch(() => null);
  if (own !== newestStep) return;
  document.body.classList.remove("loading");
  byId("trouble").hidden = Boolean(step);
  if (!step) return setSliders();
  const focused = document.activeElement.closest("#choices [name]")?.name;
  for (const part of step.content.querySelectorAll("[data-swap]")) byId(part.id).replaceWith(part.cloneNode(true));
  byId("choices").elements[focused]?.focus({ preventScroll: true });
  drawFields(map, step.fields);
  reportPopup.close();
  readContent();
  if (remember) history.pushState(null, "", stateAddress(shown));
  if (point) openColumn(point);
}

function readContent() {
  shown = JSON.parse(byId("heading").dataset.asked);
  times = byId("heading").dataset.times.trim().split(" ");
  document.title = `${document.querySelector("h1").textContent} · sondecast`;
  byId("choices").elements.region.value = region;
  setSliders();
  showView();
}

// The address

function stateAddress(choices) {
  const { lat, lng } = map.getCenter().wrap();
  const view = { lat: lat.toFixed(3), lon: lng.toFixed(3), zoom: map.getZoom() };
  return `?${query({ ...choices, region, ...view, point: point?.join(",") })}`.replaceAll("%2C", ",").replaceAll("%3A", ":");
}

/** Put the view in the address. A page that was opened without a time stays so, and a reload shows the newest. */
function rememberView() {
  history.replaceState(null, "", stateAddress(address()));
}

function fitRegion() {
  const bounds = JSON.parse(byId("choices").querySelector(`[name=region] [value="${region}"]`).dataset.bounds);
  const wide = map.getSize().x > 700;
  if (region === "world") map.setView([28, wide ? 0 : -20], wide ? 2 : 1, { animate: false });
  // The padding lets a region overflow a little, where the next zoom out would show far more than was asked for.
  else map.fitBounds(bounds, { animate: false, padding: map.getSize().multiplyBy(-0.1) });
}

function restoreView(state) {
  const at = numbers(`${state.lat},${state.lon},${state.zoom}`, 3);
  [region, point] = [state.region ?? "world", numbers(state.point, 2)];
  if (!point) map.closePopup();
  if (at) map.setView(at.slice(0, 2), at[2], { animate: false });
  else fitRegion();
}

// Sliders

const flightLevel = (level) => `FL${String(level).padStart(3, "0")}`;
const sliders = {
  level: {
    count: () => LEVELS.length,
    index: () => Math.round((shown.base + shown.top) / 20) - 1,
    choices: (at) => ({ base: LEVELS[at], top: LEVELS[at] }),
    words: ({ base, top }) => (base === top ? flightLevel(base) : `${flightLevel(base)}-${flightLevel(top).slice(2)}`),
  },
  time: {
    count: () => times.length,
    index: () => times.indexOf(shown.time),
    choices: (at) => ({ time: times[at] }),
    words: ({ time }) => `${new Date(time).toUTCString().slice(0, 3)} ${time.slice(8, 10)} ${time.slice(11, 16).replace(":00", "")}Z`,
  },
};

function label(name, choices) {
  const words = sliders[name].words(choices);
  document.querySelector(`output[for=${name}]`).value = words;
  byId(name).setAttribute("aria-valuetext", words);
}

/** Return the link to the stored time before or after, which may lie beyond the ends of the slider. */
const timeLink = (by) => byId("choices").querySelector(by < 0 ? "a[rel=prev]" : "a[rel=next]");

function setSliders() {
  for (const [name, slider] of Object.entries(sliders)) {
    Object.assign(byId(name), { min: 0, max: slider.count() - 1, value: slider.index(), disabled: slider.count() < 2 });
    label(name, shown);
  }
  for (const button of document.querySelectorAll("[data-slider=time]")) button.disabled = !timeLink(button.dataset.by);
}

const wanted = (name, at) => ({ ...shown, ...sliders[name].choices(at) });

function prefetch(name, offsets) {
  for (const at of offsets.map((by) => byId(name).valueAsNumber + by)) {
    if (at >= 0 && at < sliders[name].count()) loadStep(wanted(name, at)).catch(() => {});
  }
}

async function slide(name) {
  const at = byId(name).valueAsNumber;
  const onward = at < sliders[name].index() ? -1 : 1;
  label(name, wanted(name, at));
  // The other slider may have moved too, while its step is still loading.
  const moved = Object.keys(sliders).filter((one) => one === name || byId(one).dataset.moved);
  byId(name).dataset.moved = "yes";
  const own = newestStep + 1;
  await go(Object.assign({ ...shown }, ...moved.map((one) => sliders[one].choices(byId(one).valueAsNumber))));
  if (own !== newestStep) return;
  for (const one of moved) delete byId(one).dataset.moved;
  prefetch(name, [onward]);
}

for (const name of Object.keys(sliders)) {
  byId(name).addEventListener("input", () => label(name, wanted(name, byId(name).valueAsNumber)));
  byId(name).addEventListener("change", () => slide(name));
  byId(name).parentElement.addEventListener("pointerenter", () => prefetch(name, [1, -1]));
}

function follow(link) {
  const { region: _, ...choices } = Object.fromEntries(new URL(link.href).searchParams);
  go(choices);
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[data-step], #choices a");
  if (link && !(event.ctrlKey || event.metaKey || event.shiftKey)) {
    event.preventDefault();
    follow(link);
  }
  const { slider: name, by } = event.target.closest("[data-slider]")?.dataset ?? {};
  if (!name) return;
  const at = byId(name).valueAsNumber + Number(by);
  if (at >= 0 && at < sliders[name].count()) {
    byId(name).value = at;
    slide(name);
  } else if (name === "time") follow(timeLink(by));
});

// The form

function submit() {
  const { region: _, ...choices } = Object.fromEntries(new FormData(byId("choices")));
  go(choices);
}

document.addEventListener("submit", (event) => {
  if (event.target.id !== "choices") return;
  event.preventDefault();
  submit();
});

document.addEventListener("change", ({ target }) => {
  if (!target.matches("#choices select")) return;
  if (target.name !== "region") return submit();
  history.pushState(null, "", location.href);
  region = target.value;
  fitRegion();
});

// Soundings

function symbol(name) {
  return `<svg viewBox="-8 -8 16 16" aria-hidden="true"><use href="#${name}"/></svg>`;
}

/** Keep the table, the counts and the pins to the stations in view. */
function showView() {
  const view = map.getBounds();
  const inView = [];
  for (const row of document.querySelectorAll("#stations tbody tr")) {
    const at = numbers(row.dataset.at, 2);
    // The map ends at 85°, so a station nearer to the pole stands on its edge.
    const place = at && L.latLng(Math.max(-84.5, Math.min(84.5, at[0])), nearestCopy(map, at[1]));
    row.hidden = Boolean(place) && !view.contains(place);
    if (!row.hidden) inView.push({ row, at, place, name: row.dataset.symbol });
  }
  byId("in-view").textContent = inView.length;
  for (const count of document.querySelectorAll("[data-count]")) {
    count.textContent = inView.filter(({ name }) => name === count.dataset.count).length;
  }
  pins.clearLayers();
  showReports(view);
  const isFree = spacer(PIN_PX, PIN_PX);
  inView.sort((one, other) => WORST_FIRST.indexOf(one.name) - WORST_FIRST.indexOf(other.name));
  for (const { row, at, place, name } of inView.filter((one) => one.place)) {
    const free = isFree(map.project(place));
    // MOD or worse keeps its shape in low confidence, so that it stands out, and gets a question mark.
    const html = symbol(name) + ("doubt" in row.dataset && free ? "<b>?</b>" : "");
    const icon = L.divIcon({ html, className: free ? "sounding" : "sounding crowded", iconSize: [PIN_PX, PIN_PX] });
    const title = `${row.cells[0].textContent}: ${row.cells[1].textContent}`;
    const zIndexOffset = (free ? 1000 : 0) - 100 * WORST_FIRST.indexOf(name);
    L.marker(place, { icon, title, zIndexOffset, interactive: free, keyboard: false }).on("click", () => openColumn(at)).addTo(pins);
  }
}

// Pilot reports

/** Pin the reports in view. Where two would overlap the stronger is drawn, because the table has that order. */
function showReports(view) {
  const isFree = spacer(2 * PIN_PX, PIN_PX);
  for (const row of document.querySelectorAll("#reports tbody tr")) {
    const [latitude, longitude] = numbers(row.dataset.at, 2);
    const place = L.latLng(latitude, nearestCopy(map, longitude));
    if (!view.contains(place) || !isFree(map.project(place))) continue;
    const [intensity, time, level, , text] = [...row.cells].map((cell) => cell.textContent);
    // A stranger wrote the text, and Leaflet would read a string as HTML.
    const words = Object.assign(document.createElement("p"), { className: "prose", textContent: `${intensity} at ${level}, ${time}: ${text}` });
    const icon = L.divIcon({ html: row.querySelector(".chip").cloneNode(true), className: "reported", iconSize: [2 * PIN_PX, PIN_PX] });
    const marker = L.marker(place, { icon, title: words.textContent, zIndexOffset: 2000, keyboard: false });
    marker.on("click", () => reportPopup.setLatLng(place).setContent(words).openOn(map)).addTo(pins);
  }
}

// The column at a place

async function openColumn([latitude, longitude]) {
  const own = ++newestColumn;
  point = [latitude, longitude].map((degrees) => Number(degrees.toFixed(3)));
  rememberView();
  const { time, base, top, aircraft } = shown;
  popup.options.maxHeight = map.getSize().y - 80;
  popup.setLatLng([latitude, nearestCopy(map, longitude)]).setContent("Loading…");
  reportPopup.close();
  if (!popup.isOpen()) popup.openOn(map);
  const values = { latitude: point[0], longitude: point[1], time, base, top, aircraft };
  const html = await getText("map/column", values).catch(() => "This column could not be loaded. Try again.");
  if (own === newestColumn) popup.setContent(html);
}

function openColumnAt(place) {
  openColumn([place.lat, place.wrap().lng]);
}

// Start

restoreView(address());
readContent();
fieldsOf(document).then(
  (fields) => newestStep || drawFields(map, fields),
  () => (byId("trouble").hidden = false),
);
map.on("moveend", showView).on("moveend", rememberView);
map.on("click", (event) => openColumnAt(event.latlng));
map.on("keypress", ({ originalEvent: { key, target } }) => key === "Enter" && target.id === "map" && openColumnAt(map.getCenter()));
map.on("popupclose", (event) => {
  if (event.popup !== popup) return;
  point = null;
  rememberView();
});
if (point) openColumn(point);

addEventListener("popstate", () => {
  const { lat, lon, zoom, point: _, region: __, ...choices } = address();
  restoreView(address());
  go(choices, { remember: false });
});

// The map of /route, and choosing a level without loading the page again. The rest of the page needs no script.

import { createMap, drawFields, loadField } from "./basemap.js";

const INK = "#17212b";
const figure = document.querySelector("#track-figure").content.firstElementChild.cloneNode(true);
document.querySelector("#track").append(figure);
// On a phone, one finger must scroll the page. Two fingers still move and zoom the map.
const options = { scrollWheelZoom: false, dragging: !L.Browser.mobile, zoomSnap: 0.25, minZoom: 0 };
const map = createMap(figure.firstElementChild, options);
const overlay = L.layerGroup().addTo(map);
let track = trackIn(document);
let wanted = location.href;

function trackIn(page) {
  return JSON.parse(page.querySelector("#track-figure").dataset.track);
}

function fit() {
  map.invalidateSize({ pan: false });
  map.fitBounds(track.points, { padding: [36, 44], animate: false });
}

async function draw() {
  const drawn = track;
  overlay.clearLayers();
  L.polyline(track.points, { color: INK, weight: 11, smoothFactor: 0, interactive: false }).addTo(overlay);
  for (const { kind, points } of track.lines) {
    const style = { className: `track-line air-${kind}`, weight: 7, lineCap: "butt", smoothFactor: 0, interactive: false };
    L.polyline(points, style).addTo(overlay);
  }
  for (const [name, point] of track.waypoints) {
    const label = Object.assign(document.createElement("span"), { textContent: name });
    L.circleMarker(point, { radius: 5, color: INK, fillColor: "#fff", fillOpacity: 1 })
      .bindTooltip(label, { permanent: true, direction: "top", offset: [0, -6], className: "waypoint" })
      .addTo(overlay);
  }
  // The field of the last level must not stay under the new level's caption.
  drawFields(map, []);
  const caption = figure.querySelector("figcaption");
  caption.textContent = track.caption;
  const fields = await Promise.all(track.fields.map(loadField)).catch(() => null);
  if (drawn !== track) return;
  if (fields) drawFields(map, fields);
  else caption.textContent = "The shading could not be loaded. Load the page again.";
}

async function chooseLevel(address) {
  wanted = address;
  const page = new DOMParser().parseFromString(await (await fetch(address)).text(), "text/html");
  if (wanted !== address) return;
  track = trackIn(page);
  // A newer run may have arrived, so every part is renewed and not only the chosen level.
  const article = page.querySelector(".flight");
  article.querySelector("#track").append(figure);
  document.querySelector(".flight").replaceWith(article);
  article.querySelector("[aria-current] a").focus({ preventScroll: true });
  history.replaceState(null, "", address);
  draw();
  article.querySelector("#chosen-level").scrollIntoView({ block: "nearest", behavior: "smooth" });
}

document.addEventListener("click", (event) => {
  const link = event.target.closest(".cross-section a");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  chooseLevel(link.href).catch(() => location.assign(link.href));
});
matchMedia("print").addEventListener("change", fit);
new ResizeObserver(fit).observe(map.getContainer());
fit();
draw();

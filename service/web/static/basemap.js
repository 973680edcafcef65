// A Leaflet map with coastlines, borders and cities, on which forecast fields can be shaded.
// The page must load leaflet.js, leaflet.css and basemap.css first.

const TILE = 256;
const FIRST_ZOOM_WITH_STATES = 4;
const FIRST_ZOOM_BY_CITY_RANK = [3, 3, 4];
const KEPT_FIELDS = 24;

/** Make a map in an element. The caller sets its view. */
export function createMap(element, options = {}) {
  const map = L.map(element, {
    minZoom: 1,
    maxZoom: 9,
    maxBounds: [[-86, -Infinity], [86, Infinity]],
    maxBoundsViscosity: 1,
    fadeAnimation: false,
    ...options,
  });
  map.attributionControl.setPrefix(false).addAttribution("Leaflet · Natural Earth · airportsdata");
  map.createPane("cities").classList.add("cities");
  const beside = (name) => getJson(new URL(`../map/${name}`, import.meta.url));
  beside("outlines").then((outlines) => addOutlines(map, outlines));
  beside("cities").then((cities) => addCities(map, cities));
  return map;
}

/** Return the longitude of the copy of a place that is nearest to the middle of the map. */
export function nearestCopy(map, longitude) {
  return longitude + 360 * Math.round((map.getCenter().lng - longitude) / 360);
}

/** Return a function that says whether a point is still free of earlier points, and if so takes it. */
export function spacer(width, height) {
  const taken = [];
  return (point) => {
    const free = taken.every(({ x, y }) => Math.abs(x - point.x) >= width || Math.abs(y - point.y) >= height);
    if (free) taken.push(point);
    return free;
  };
}

async function getJson(address) {
  const reply = await fetch(address);
  if (!reply.ok) throw new Error(`${address} answered ${reply.status}.`);
  return reply.json();
}

function canvasLayer(paint, options) {
  const layer = L.gridLayer(options);
  layer.createTile = (tile) => {
    const canvas = document.createElement("canvas");
    canvas.width = canvas.height = TILE * (options.density ?? 1);
    paint(canvas.getContext("2d"), tile);
    return canvas;
  };
  return layer;
}

// Coastlines, borders and cities

/** Decode one line of the outlines into paths, in the pixels of zoom 0. */
function outline(steps, perDegree) {
  const [area, edge, bounds] = [new Path2D(), new Path2D(), L.bounds([])];
  let [east, north] = [0, 0];
  for (let at = 0; at < steps.length; at += 2) {
    [east, north] = [east + steps[at], north + steps[at + 1]];
    const point = L.CRS.EPSG3857.latLngToPoint(L.latLng(north / perDegree, east / perDegree), 0);
    // Land that is cut at the date line has an edge there, which is no coast.
    const onTheCut = Math.abs(east) === 180 * perDegree && steps[at] === 0;
    edge[onTheCut ? "moveTo" : "lineTo"](point.x, point.y);
    area.lineTo(point.x, point.y);
    bounds.extend(point);
  }
  return { area, edge, bounds };
}

function addOutlines(map, outlines) {
  const [land, countries, states] = ["land", "countries", "states"].map((name) =>
    outlines[name].map((steps) => outline(steps, outlines.steps_per_degree)),
  );
  const density = Math.min(Math.ceil(devicePixelRatio), 2);
  function paint(context, { x, y, z }) {
    const scale = 2 ** z;
    const tile = L.bounds([(x * TILE) / scale, (y * TILE) / scale], [((x + 1) * TILE) / scale, ((y + 1) * TILE) / scale]);
    function joined(lines, part) {
      const path = new Path2D();
      for (const line of lines) if (line.bounds.intersects(tile)) path.addPath(line[part]);
      return path;
    }
    function stroke(lines, width) {
      context.lineWidth = width / scale;
      context.stroke(joined(lines, "edge"));
    }
    context.setTransform(scale * density, 0, 0, scale * density, -x * TILE * density, -y * TILE * density);
    Object.assign(context, { fillStyle: "#3b2f1a14", strokeStyle: "#26313cd0", lineJoin: "round" });
    context.fill(joined(land, "area"), "evenodd");
    stroke(land, z < 3 ? 0.6 : 0.9);
    stroke(countries, z < 3 ? 0.3 : 0.7);
    if (z >= FIRST_ZOOM_WITH_STATES) stroke(states, 0.3);
  }
  canvasLayer(paint, { zIndex: 2, density }).addTo(map);
}

/** Name the cities in view. They come with the best known first, and one that would crowd another is left out. */
function addCities(map, cities) {
  const labels = L.layerGroup().addTo(map);
  function draw() {
    labels.clearLayers();
    const [view, isFree] = [map.getBounds(), spacer(110, 44)];
    for (const [name, latitude, longitude, rank] of cities) {
      const place = L.latLng(latitude, nearestCopy(map, longitude));
      if (map.getZoom() < FIRST_ZOOM_BY_CITY_RANK[rank] || !view.contains(place)) continue;
      if (!isFree(map.project(place))) continue;
      const html = Object.assign(document.createElement("span"), { textContent: name });
      const icon = L.divIcon({ html, className: "city", iconSize: [4, 4] });
      L.marker(place, { icon, pane: "cities", interactive: false, keyboard: false }).addTo(labels);
    }
  }
  map.whenReady(draw).on("moveend", draw);
}

// Forecast fields. pages/map_layers.py describes the cells.

const [NO_DATA, GROUND, OUTSIDE] = [5, 6, 7];
const [LIGHT_CONVECTION, CONVECTION, UNKNOWN_CONVECTION] = [1, 2, 3];
// Where one pixel holds several cells, it shows the one that matters most, so that no rough cell vanishes.
const AIR_PRIORITY = [1, 3, 5, 6, 7, 4, 2, 0];
const CONVECTION_PRIORITY = [0, 2, 3, 1];
const [WHITE, HATCH, EARTH, VIOLET, SLATE] = ["#ffffff", "#aab4be", "#77706a", "#5b1fa8", "#56636f"].map(rgba);

const fields = new Map();
const shadings = new WeakMap();

function rgba(colour) {
  return [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16)).concat(255);
}

/** Fetch a field, or take it from the recent ones. */
export function loadField(address) {
  if (!fields.has(address)) {
    if (fields.size >= KEPT_FIELDS) fields.delete(fields.keys().next().value);
    fields.set(address, getJson(address));
    fields.get(address).catch(() => fields.delete(address));
  }
  return fields.get(address);
}

/** Shade fields that `loadField` gave. Each place takes the first field that covers it. No fields clear the map. */
export function drawFields(map, loaded) {
  shadings.get(map)?.remove();
  if (!loaded.length) return;
  shadings.set(map, canvasLayer((context, tile) => shade(context, tile, loaded), { zIndex: 1, className: "shading" }));
  shadings.get(map).addTo(map);
}

/** Fetch and shade the fields at these addresses, the best first. */
export async function showField(map, addresses) {
  drawFields(map, await Promise.all([addresses].flat().map(loadField)));
}

/** Return the first index of a rising axis whose value is at least this one. */
function firstFrom(axis, value) {
  let [low, high] = [0, axis.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (axis[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Return for each pixel the range of the axis's points that lie in it, or else the nearest point. */
function ranges(axis, edges) {
  return edges.slice(1).map((edge, at) => {
    const [low, high] = [Math.min(edge, edges[at]), Math.max(edge, edges[at])];
    const [first, end] = [firstFrom(axis, low), firstFrom(axis, high)];
    if (first < end) return [first, end];
    const nearest = first === axis.length || low + high < axis[first - 1] + axis[first] ? first - 1 : first;
    return [nearest, nearest + 1];
  });
}

function shade(context, { x, y, z }, loaded) {
  const corners = Array.from({ length: TILE + 1 }, (_, at) =>
    L.CRS.EPSG3857.pointToLatLng(L.point(x * TILE + at, y * TILE + at), z),
  );
  const layers = loaded.map((field) => ({
    cells: field.cells,
    width: field.longitude.length,
    rows: ranges(field.latitude, corners.map((corner) => corner.lat)),
    columns: ranges(field.longitude, corners.map((corner) => corner.lng)),
  }));
  const colours = loaded[0].colours.map(rgba);
  const image = context.createImageData(TILE, TILE);
  for (let down = 0; down < TILE; down++) {
    for (let across = 0; across < TILE; across++) {
      let [air, convection] = [OUTSIDE, 0];
      for (const { cells, width, rows, columns } of layers) {
        for (let row = rows[down][0]; row < rows[down][1]; row++) {
          for (let column = columns[across][0]; column < columns[across][1]; column++) {
            const cell = cells.charCodeAt(row * width + column) - 48;
            if (AIR_PRIORITY[cell & 7] > AIR_PRIORITY[air]) air = cell & 7;
            if (CONVECTION_PRIORITY[cell >> 3] > CONVECTION_PRIORITY[convection]) convection = cell >> 3;
          }
        }
        if (air !== OUTSIDE) break;
      }
      image.data.set(pixel(colours, air, convection, across, down), 4 * (down * TILE + across));
    }
  }
  context.putImageData(image, 0, 0);
}

function pixel(colours, air, convection, x, y) {
  if (convection === CONVECTION && (x + y) % 4 < 2) return VIOLET;
  if (convection === LIGHT_CONVECTION && (x + y) % 8 === 0) return VIOLET;
  if (convection === UNKNOWN_CONVECTION && x % 4 === 0 && y % 4 === 0) return SLATE;
  if (air === GROUND) return EARTH;
  if (air === NO_DATA || air === OUTSIDE) return (x + y) % 8 === 0 || (x - y) % 8 === 0 ? HATCH : WHITE;
  return colours[air];
}
